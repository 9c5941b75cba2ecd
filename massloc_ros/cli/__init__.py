"""The `massloc` command, one file a verb."""
