"""Watching and commanding other nodes of a running graph."""
