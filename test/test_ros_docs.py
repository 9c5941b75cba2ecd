"""docs/reference/ros.md lists every node, topic, service, parameter, frame and launch argument."""

import ast
import re
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from node_parameters import set_parameters
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from tf2_msgs.msg import TFMessage

from massloc_ros.bringup.graph import choose_files
from massloc_ros.nodes.support.frames.tf import ALL_LATCHED

ROOT = Path(__file__).parents[1]
OF_ROS = {"/rosout", "/parameter_events", "use_sim_time", "start_type_description_service"}
GIVEN = {"site", "array", "robot", "scenario", "reliable", "port"}


def table(first_heading):
    """Return a table's rows, each cell as the list of its words in backticks, or of a yes."""
    text = (ROOT / "docs" / "reference/ros.md").read_text(encoding="utf-8")
    rows = text.split(f"\n| {first_heading} |")[1].split("\n\n")[0].splitlines()[2:]
    return [
        [re.findall("`(.*?)`", cell.replace(" yes ", "`yes`")) for cell in row.split("|")[1:-1]]
        for row in rows
    ]


def generic(name):
    name = name.removeprefix("/massloc/")
    name = re.sub(r"(?<![a-z])[abc](?![a-z])", "ARRAY", name)
    return re.sub("rover|cart", "ROBOT", re.sub(r"\d+", "ID", name))


def test_the_tables_match_a_running_graph(ros, tmp_path, small_room, patient):
    scenario = yaml.safe_load(small_room.read_text())
    scenario["site"]["robots"] = {"rover": {"tags": {2: [0, 0, 0.5]}}}
    scenario["frames"] = {"base_link": {"position": [3.4, 3.6, 1.7]}}
    # A second robot listens for beacons, which stay silent.
    scenario["site"]["robots"]["cart"] = {"frame": "cart"}
    scenario["site"]["beacons"] = {tag: [tag - 3, 1, 2] for tag in (4, 5, 6)}
    scenario["site"]["arrays"]["c"] = scenario["site"]["arrays"]["a"] | {"parent": "cart"}
    scenario["frames"]["cart"] = {"position": [1, 1, 0]}
    (path := tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    static, moving = (
        ros.collect(TFMessage, "/tf_static", ALL_LATCHED),
        ros.collect(TFMessage, "/tf"),
    )
    flags = "--calibrate", "--web-port", 0, "--params-file", patient
    graph = ros.massloc("run", "--scenario", path, *flags)
    site, _ = choose_files(None, str(path), tmp_path)
    wheels = ros.start("wheel_simulator", site=site, scenario=path, robot="rover")

    def sent():
        return {generic(item.child_frame_id) for m in static + moving for item in m.transforms}

    ros.wait_for(lambda: static and {"base_link", "massloc_tag_ID"} <= sent(), "frames")
    frames = sent()
    assert frames == {row[0][0] for row in table("Frame")} - {"odom"}  # which is sent on request

    executables = {row[1][0]: row[0][0] for row in table("Executable")}
    nodes = {name: executables[generic(name)] for name in graph.nodes() | wheels.nodes()}
    assert {*nodes.values(), "tag_player"} == set(executables.values())  # it needs a sound device
    built = re.search(r"foreach\(node (.*?)\)", (ROOT / "CMakeLists.txt").read_text(), re.DOTALL)
    assert set(built[1].split()) == set(executables.values())

    parameters = {
        (name, node): yaml.safe_load(default[0]) if default else ""
        for (name,), named, default, *_ in table("Parameter")
        for node in named or executables.values()
    }
    live = {(row[0][0], node) for row in table("Parameter") if row[3] for node in row[1]}
    set_by_test = GIVEN | yaml.safe_load(patient.read_text())["/**"]["ros__parameters"].keys()
    one_each = {node: x for node, x in nodes.items() if node[-2:] not in ("_b", "_c")}
    for node, executable in one_each.items():
        names = sorted({*ros.call(ListParameters, f"{node}/list_parameters").result.names} - OF_ROS)
        assert names == sorted(name for name, owner in parameters if owner == executable)
        values = ros.call(GetParameters, f"{node}/get_parameters", names=names).values
        told = ros.call(DescribeParameters, f"{node}/describe_parameters", names=names).descriptors
        for name, value, about in zip(names, values, told, strict=True):
            value = parameter_value_to_python(value)
            assert name in set_by_test or value == pytest.approx(parameters[name, executable])
            assert about.description
            assert about.read_only == ((name, executable) not in live)
            if not about.read_only and not isinstance(value, bool):
                assert set_parameters(ros, node, **{name: value * 2}).successful
            assert (
                isinstance(value, str | bool) or about.integer_range or about.floating_point_range
            )

    def offered(ask):
        return {
            (generic(name), kinds[0], executable)
            for node, executable in nodes.items()
            for name, kinds in ask(node, "/massloc")
            if name not in OF_ROS and not name.startswith(f"/massloc/{node}/")
        }

    def owners(named):
        return set(named or nodes.values()) - {"tag_player"}

    def listed(heading):
        return {(row[0][0], row[1][0], node) for row in table(heading) for node in owners(row[2])}

    published = offered(ros.node.get_publisher_names_and_types_by_node)
    later = ("/tf_static", "calibrator"), ("/tf", "robot_locator"), ("/tf", "beacon_locator")
    published |= {(topic, "tf2_msgs/msg/TFMessage", node) for topic, node in later}
    assert published == listed("Topic")
    assert offered(ros.node.get_service_names_and_types_by_node) == listed("Service")
    read = offered(ros.node.get_subscriber_names_and_types_by_node)
    assert {row[:2] for row in read} <= {row[:2] for row in listed("Topic")}


def test_the_example_parameter_file_has_the_defaults_and_marks_what_is_dynamic():
    text = (ROOT / "config" / "params.yaml").read_text()
    executables = {row[1][0]: row[0] for row in table("Executable")}
    listed = [(name, nodes, default) for (name,), nodes, default, *_ in table("Parameter")]
    for node, section in yaml.safe_load(text).items():
        for name, value in section["ros__parameters"].items():
            owner = set(executables[generic(node)] if node != "/**" else ())
            (default,) = (own for n, nodes, own in listed if n == name and owner <= set(nodes))
            assert repr(value) == repr(yaml.safe_load(default[0]))
    marked = set(re.findall(r"(\w+): \S+ +# dynamic:", text))
    assert marked == {row[0][0] for row in table("Parameter") if row[3]}


def test_every_launch_argument_is_listed():
    source = ast.parse((ROOT / "launch" / "massloc.launch.py").read_text())
    (arguments,) = (node.value for node in source.body if isinstance(node, ast.AnnAssign))
    assert [key.value for key in arguments.keys] == [row[0][0] for row in table("Launch argument")]
