"""Fuse a robot's acoustic pose with its wheels: robot_localization beside massloc.launch.py."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from massloc_ros.core.errors import MasslocError
from massloc_ros.graph import Plan
from massloc_ros.share import shared_file
from massloc_ros.site import load_site


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments; the filter's frames and topics depend on their values."""
    optional = {
        "robot": ("", "The robot's name in the site file, if it has several."),
        "odom_topic": ("/odom", "The wheels' nav_msgs/Odometry."),
        "odom_frame": ("odom", "The frame that the robot's own odometry gives it as a parent."),
        "config": (str(shared_file("config/fusion.yaml")), "The filter's other parameters."),
        "namespace": (Plan.namespace, "The namespace of the massloc nodes."),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("site", description="The site file."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (default, text) in optional.items()
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="false",
                description="Take the time from /clock.",
                choices=["true", "false", "True", "False"],
            ),
            OpaqueFunction(function=_start),
        ]
    )


def _start(context: LaunchContext) -> list[Action]:
    values = context.launch_configurations
    site = load_site(values["site"])
    if not site.robots:
        raise MasslocError(f"{values['site']}: there are no robots in it")
    name = values["robot"] or (next(iter(site.robots)) if len(site.robots) == 1 else "")
    if name not in site.robots:
        raise MasslocError(f"the argument robot must be one of {', '.join(site.robots)}")
    namespace = "/".join(["", *filter(None, values["namespace"].split("/")), f"robot_{name}"])
    from_site = {
        "map_frame": site.frame,
        "world_frame": site.frame,
        "odom_frame": values["odom_frame"],
        "base_link_frame": site.robots[name].frame,
        "pose0": f"{namespace}/pose_with_covariance",
        "odom0": "/" + values["odom_topic"].lstrip("/"),
        "use_sim_time": values["use_sim_time"].lower() == "true",
    }
    # In the robot's namespace, so that odometry/filtered and set_pose meet no other filter's.
    return [
        Node(
            package="robot_localization",
            executable="ekf_node",
            name="ekf",
            namespace=namespace,
            parameters=[values["config"], from_site],
            output="screen",
        )
    ]
