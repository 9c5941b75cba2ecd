"""The parts of the calibrator."""
