"""Quality of service. Publishers are reliable, which serves best-effort subscribers too."""

from rclpy.qos import DurabilityPolicy, QoSProfile

STREAM = QoSProfile(depth=100)  # two seconds of blocks: a short stall loses nothing
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
