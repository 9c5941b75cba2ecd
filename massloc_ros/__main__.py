"""Run the `massloc` command as `python -m massloc_ros`."""

import sys

from massloc_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
