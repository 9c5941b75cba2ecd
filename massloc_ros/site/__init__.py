"""The site file: read, check, write."""

from massloc_ros.site.editor import write_poses
from massloc_ros.site.model import Site
from massloc_ros.site.reader import load_site
from massloc_ros.site.writer import save_site

__all__ = ["Site", "load_site", "save_site", "write_poses"]
