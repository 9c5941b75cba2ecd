import numpy as np
import pytest

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.sim import Hardware, Scenario
from massloc_ros.site.model import ArraySpec, Site


@pytest.fixture
def scene():
    """Make a noiseless scenario with one ideal array at (1, 2, 1.5) that faces along +x."""

    def make(tags, layout=None, signal=None, parent=None, **settings):
        pose = looking_at(np.array([1.0, 2.0, 1.5]), np.array([5.0, 2.0, 1.5]))
        array = ArraySpec("a", layout or Layout.from_geometry("nested"), pose, parent)
        site = Site(tuple(tags) or (1,), {"a": array}, signal or Signal())
        defaults = {"hardware": Hardware.ideal(), "snr_db": 200, "duration_s": 0.5}
        return Scenario(site, tags, **defaults | settings)

    return make
