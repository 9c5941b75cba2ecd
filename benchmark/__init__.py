"""Benchmarks on simulated and on measured sound. Run them from the checkout."""

from massloc_ros.core.process import limit_threads

limit_threads(override=True)  # CPU times would count every thread's spinning
