"""Files that people type and that commands write."""
