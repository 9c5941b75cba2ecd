"""Lets a file or a scenario start together, and wait for the nodes so that none loses a message."""
