"""The site file: read, check, write."""
