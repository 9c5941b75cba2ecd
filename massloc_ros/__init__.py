"""Acoustic indoor positioning for ROS 2."""

from pkgutil import extend_path

# A checkout has no generated msg/ and srv/; they come from the installed copy.
__path__ = extend_path(__path__, __name__)
