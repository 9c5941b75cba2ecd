"""The poses of tags and robots, as the topics and transforms that other packages read."""
