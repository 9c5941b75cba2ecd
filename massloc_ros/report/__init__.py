"""Scores against ground truth, and the pages that show a run."""
