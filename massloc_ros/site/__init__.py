"""The site file: read, check, write."""

from massloc_ros.site.model import Site
from massloc_ros.site.reader import load_site

__all__ = ["Site", "load_site"]
