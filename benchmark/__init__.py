"""Benchmarks that the project reruns on its own simulator. Run them from the checkout."""
