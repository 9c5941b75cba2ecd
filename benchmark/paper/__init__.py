"""The MASSLOC paper's experiments, rerun in simulation: python -m benchmark.paper."""
