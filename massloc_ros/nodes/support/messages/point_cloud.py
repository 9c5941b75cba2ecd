"""Point clouds: through sensor_msgs_py where it is installed."""

from array import array

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from massloc_ros.core.types import Floats

try:
    from sensor_msgs_py.point_cloud2 import create_cloud
except ImportError:
    create_cloud = None

FIELDS = [
    PointField(name=name, offset=4 * place, datatype=PointField.FLOAT32, count=1)
    for place, name in enumerate(("x", "y", "z", "intensity"))
]


def to_cloud(header: Header, points: Floats, intensities: Floats) -> PointCloud2:
    """Return points (n, 3) with their intensities (n,) as a message."""
    rows = np.column_stack([points, intensities]).astype("<f4", order="C")
    if create_cloud:
        return create_cloud(header, FIELDS, rows)
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=FIELDS,
        point_step=rows.strides[0],
        row_step=rows.nbytes,
        data=array("B", rows.tobytes()),
    )
