"""Mathematics on numpy and scipy: no files, no command line, no ROS."""
