"""A robot's own pose from beacons, by the tracker's model; see docs/how-it-works/estimator.md."""

FEWEST_BEACONS = 3  # that give a pose with no guess
