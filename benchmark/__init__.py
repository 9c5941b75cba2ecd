"""Benchmarks that the project reruns on its own simulator. Run them from the checkout."""

import os

# Before numpy starts its threads: the product runs on one, and CPU times would count them all.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
