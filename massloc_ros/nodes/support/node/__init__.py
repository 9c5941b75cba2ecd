"""What every node is built on: its life cycle, parameters and diagnostics."""
