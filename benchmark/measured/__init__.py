"""Tags played through room responses that others measured and published."""
