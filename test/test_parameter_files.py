"""Which values of a parameter file and of the launch arguments reach which node, and that none is lost in silence."""

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.localization.unused import unused_values
from estimator_nodes.nodes.bringup import arguments, plan, preflight
from estimator_nodes.nodes.bringup.hints import in_launch_terms
from estimator_nodes.nodes.bringup.plan import offline
from estimator_nodes.parameter_file import ParameterFile
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.points import Cloud, Points

from support import OFFICE, OFFICE_GRAPH, ROOT
from support.command import run
from support.drives import drive, localizer


def section(name, values):
    return f"{name}: {{ros__parameters: {{{values}}}}}\n"


@pytest.fixture
def file(tmp_path):
    def write(*sections):
        (tmp_path / "p.yaml").write_text("".join(sections))
        return tmp_path / "p.yaml"

    return write


def planned(path, **choices):
    return {node.executable: node.parameters for node in plan.robot({}, params_file=path, **choices)}


def test_sections_are_matched_as_by_rcls_own_parser(ros, file):
    import rclpy

    rng, spaces = np.random.default_rng(0), ["/", "/r1", "/r2", "/site/r1", "/r1/r1"]
    for trial in range(40):
        namespace, text = spaces[trial % len(spaces)], ""
        for number in range(12):
            parts = [*rng.choice(["r1", "r2", "site", "*", "**"], rng.integers(3))]
            parts.append(rng.choice(["navigator", "navigator", "monitor", "*", "**"]))
            body = f"{{ros__parameters: {{p{rng.integers(3)}: {number}, a: {{b{rng.integers(3)}: {number}}}}}}}"
            if len(parts) > 1 and rng.random() < 0.3:
                body = f"{{'{parts.pop()}': {body}}}"
            text += f"'{'/' * (namespace != '/' or rng.random() < 0.5)}{'/'.join(parts)}': {body}\n"
        path = file(text)
        node = rclpy.create_node(
            "navigator",
            namespace=namespace,
            context=ros.node.context,
            cli_args=["--ros-args", "--params-file", str(path)],
            start_parameter_services=False,
            enable_rosout=False,
        )
        expected = {name: one.value for name, one in node._parameter_overrides.items()}
        node.destroy_node()
        assert ParameterFile(path, namespace).values("navigator") == expected, f"{namespace}\n{text}"


@pytest.mark.parametrize(("namespace", "speed"), [("r1", 0.2), ("/r2/", 1.5)])
def test_each_robot_gets_its_own_section(file, caplog, namespace, speed):
    path = file(section("/r1/navigator", "max_speed: 0.2"), section("/r2/navigator", "max_speed: 1.5"))
    assert planned(path, namespace=namespace)["navigator"]["max_speed"] == speed and not caplog.text
    with pytest.raises(EstimatorError, match=r"no section for .*/r3/navigator.*only for /r1/navigator, /r2/navigator"):
        planned(path, namespace="r3")


def test_a_section_with_no_slash_counts_in_any_namespace_but_never_against_the_robots_own(file, caplog):
    path = file(section("/r1/navigator", "max_speed: 0.2"), section("navigator", "max_speed: 1.5, robot_radius: 0.4"))
    navigator = planned(path, namespace="r1")["navigator"]
    assert (navigator["max_speed"], navigator["robot_radius"], caplog.text) == (0.2, 0.4, "")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (section("/**", "max_sped: 0.2"), "max_sped is not known. Did you mean max_speed?"),
        (section("navigator", "Max_Speed: 0.2"), "Did you mean max_speed?"),
        (section("navigater", "max_speed: 0.2"), "navigater names no node of ours. Did you mean navigator?"),
        (section("/r1/Navigator", "max_sped: 0.2"), "Did you mean navigator?"),
        (section("my_base", "max_speed: 0.2, robot_radius: 0.4"), "Did you mean navigator?"),
        (section("/navigator", "max_speed: 0.2"), "/navigator does not reach /r1/navigator"),
        (section("/r2/navigator", "max_speed: 0.2"), "/r2/navigator does not reach /r1/navigator"),
        (section("/r2/**", "max_speed: 0.2"), "/r2/** does not reach /r1"),
        (section("amcl", "robot_radius: 0.4"), "amcl has no parameter robot_radius. Move it to the section navigator"),
        (section("navigator", "max_speed: 0.2") + section("/**", "max_speed: 1.0"), "Move /** up"),
        ("navigator:\n  ros__parameters:\n  max_speed: 0.2\n", "navigator.max_speed has no effect. Indent it"),
        (section("amcl", "filter: mcl") + section("localizer", "filter: cgr"), "amcl has no effect beside"),
    ],
)
def test_no_value_is_lost_in_silence(file, caplog, text, said):
    planned(file(section("monitor", "least_rate: 5"), text), namespace="r1")
    assert said in caplog.text


def test_a_section_that_is_there_twice_counts_twice(file):
    navigator = planned(file(section("/**", "max_speed: 0.2"), section("/**", "robot_radius: 0.4")))["navigator"]
    assert (navigator["max_speed"], navigator["robot_radius"]) == (0.2, 0.4)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("navigator: {ros_parameters: {max_speed: 0.2}}", "Did you mean ros__parameters?"),
        ("ros__parameters: {max_speed: 0.2}", "Put a node's name"),
        (section("navigator", "use_sim_time: true") + section("monitor", "use_sim_time: false"), "for all"),
        (section("/**", "use_sim_time: maybe"), "true or false"),
        ("#" * (2 << 20), "larger than 1 MB"),
        ("a0: &a0 {a: 1}\n" + "".join(f"a{k + 1}: &a{k + 1} {{a: *a{k}, b: *a{k}}}\n" for k in range(15)), "20,000"),
    ],
    ids=range(6),
)
def test_a_file_that_cannot_be_meant_is_refused(file, text, said):
    with pytest.raises(EstimatorError, match=said):
        planned(file(text))


def test_other_programs_sections_and_the_shipped_files_get_no_warning(file, caplog):
    foreign = file(
        section("/**", "robot_radius: 0.3"),
        section("bt_navigator", "global_frame: map, robot_base_frame: base_link, odom_topic: odom"),
        section("map_server", "bond_heartbeat_period: 0.2"),
        section("collision_monitor", "base_frame_id: base, stop_pub_timeout: 2.0"),
    )
    for path in (foreign, *(ROOT / "config").glob("*.yaml")):
        planned(path, namespace="r1", arm=True, simulator={})
        plan.localization({}, path)
    assert not caplog.text


def test_real_nav2_files_get_no_warning_but_of_their_own_limits_and_clock(shared, caplog):
    for name in ("nav2_bringup/nav2_params.yaml", "turtlebot3/burger.yaml", "neobotix_mpo700/navigation.yaml"):
        planned(shared / "data/params" / name, arm=True)
        plan.nav2(shared / "data/params" / name, "r1", False)
    assert all("is safer than" in text or "use_sim_time:=true" in text for text in caplog.messages)


def test_replay_takes_the_files_first_namespace_and_says_so(file, caplog):
    path = file(section("/r1/amcl", "filter: mcl"), section("/r2/amcl", "filter: cgr, laser_sigma: 0.1"))
    read = offline(path)["localizer"]
    assert (read.filter, read.laser) == ("mcl", LocalizerParameters().laser) and "those of /r1" in caplog.text


@pytest.mark.parametrize("in_file", [True, False])
@pytest.mark.parametrize("given", [True, False, None])
def test_an_argument_beats_the_file_which_beats_the_default(file, in_file, given):
    text = f"use_camera: {in_file}, use_door_coordinator: {in_file}, use_sim_time: {in_file}"
    nodes = planned(file(section("navigator", text)), camera=given, arm=given, use_sim_time=given)
    expected = in_file if given is None else given
    assert nodes["navigator"].get("use_camera", True) == ("depth_filter" in nodes) == expected
    assert nodes["navigator"].get("use_door_coordinator", False) == ("door_coordinator" in nodes) == expected
    assert {values["use_sim_time"] for values in nodes.values()} == {expected}


def test_every_node_gets_what_it_uses_of_a_calibration(file):
    values = {"laser_mount_given": True, "laser_mount_yaw": 1.5, "laser_stamps_late": 0.1, "laser_extra_sweep": 0.05}
    path = file(section("amcl", ", ".join(f"{name}: {value}" for name, value in values.items())))
    for plans in (plan.robot({}, path), plan.localization({}, path, laser_filter=True)):
        nodes = {node.executable: node.parameters for node in plans}
        assert values.items() <= nodes["laser_filter"].items() and values.items() <= nodes["localizer"].items()


def test_the_simulator_gets_the_file_and_is_the_robot_that_the_others_expect(file):
    path = file(
        section("amcl", "robot_model_type: omnidirectional, random_seed: -1"),
        section("simulator", "people: false, time_scale: 3"),
    )
    simulator = planned(path, use_sim_time=True, simulator={"time_scale": "2"})["simulator"]
    expected = {"robot_model_type": "omnidirectional", "people": False, "time_scale": 2.0, "use_sim_time": False}
    assert expected.items() <= simulator.items()


@pytest.mark.parametrize(
    ("pushed", "given", "whole"),
    [("", "r1", "r1"), ("/r1", "r1", "r1"), ("/r1", "", "r1"), ("/site", "r1", "site/r1"), ("/site", "/r1", "r1")],
)
def test_a_namespace_that_was_pushed_is_not_doubled(pushed, given, whole):
    typed = {name: one.default for name, one in arguments.NAV2.items()} | {"ros_namespace": pushed, "namespace": given}
    assert arguments.read(arguments.NAV2, typed)["namespace"] == whole


@pytest.mark.parametrize(
    ("name", "said"),
    [("mapp", "Did you mean map:="), ("map_file", "Did you mean map:="), ("max_speed", "give that as params_file:=")],
)
def test_a_wrong_argument_is_refused_unless_it_may_be_a_parent_files(name, said):
    with pytest.raises(EstimatorError, match=said):
        arguments.review([name, "map"], arguments.ROBOT, typed_for_us=True)
    [warning] = arguments.review([name, "world"], arguments.ROBOT, typed_for_us=False)
    assert said in warning


def test_an_argument_of_another_program_only_gets_a_warning():
    assert len(arguments.review(["slam", "use_namespace", "launch-prefix"], arguments.NAV2, typed_for_us=True)) == 2


def test_hints_name_what_was_typed():
    hint = "/maps/map_file.yaml: give --doors, or doors_file. Set map_file, --dynamic-map or keepout_file."
    expected = "/maps/map_file.yaml: give doors:=. Set map:=, dynamic_map:= or keepout_file."
    assert in_launch_terms(hint, arguments.LOCALIZATION) == expected and in_launch_terms(hint) == hint


@pytest.mark.parametrize("name", ["map_file", "doors_file", "dynamic_map_file"])
def test_every_file_is_read_before_a_node_starts(file, name):
    preflight.check_plans(plan.robot({"map_file": str(OFFICE), "graph_file": str(OFFICE_GRAPH)}))
    with pytest.raises(EstimatorError, match=r"nowhere\.yaml"):
        preflight.check_plans(plan.robot({}, params_file=file(section("amcl", f"{name}: nowhere.yaml"))))


SPREAD = (
    section("amcl", "laser_min_range: 0.2, laser_max_range: 9.0"),
    section("laser_filter", "laser_max_range: 7.0, laser_stamps_late: 0.02"),
    section("depth_filter", "depth_wall_sigma: 0.05, depth_stamps_late: 0.03"),
    section("/**", "odometry_turn_scale: 1.01, max_speed: 0.3"),
)


@pytest.mark.parametrize("laser_filter", [False, True])
def test_the_live_nodes_and_replay_take_the_same_values_from_one_file(ros, file, tmp_path, caplog, laser_filter):
    pytest.importorskip("rosbags")
    from rcl_interfaces.srv import GetParameters

    from support.bags import write_drive

    path, bag = file(*SPREAD), write_drive(tmp_path / "bag", drive()[:5])
    replayed = run("replay", bag, "--map", OFFICE, "--out", tmp_path / "out", "--params", path, "--no-report")[
        "parameters"
    ]
    wanted = {"laser_min_range": 0.2, "laser_max_range": 7.0, "laser_stamps_late": 0.02, "odometry_turn_scale": 1.01}
    wanted |= {"depth_wall_sigma": 0.05, "depth_stamps_late": 0.03}
    assert wanted.items() <= replayed.items()
    assert "laser_max_range of the localizer has no effect" in caplog.text and "max_speed" not in caplog.text
    for node in plan.localization({}, path, sensors="both", laser_filter=laser_filter):
        ros.start(node.executable, **node.parameters)
        names = [name for name in wanted if name in plan.PARAMETER_NAMES[node.executable]]
        values = ros.call(GetParameters, f"{node.executable}/get_parameters", names=names).values
        assert [value.double_value for value in values] == [wanted[name] for name in names]


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"mcl.sigma_hit": 0.3}, "with the filter auto"),
        ({"cgr.particles": 50, "filter": "mcl"}, "with the filter mcl"),
        ({"dynamic_map_file": "x", "filter": "cgr"}, "with the filter cgr"),
        ({"initial_pose.x": 1}, "set_initial_pose is false"),
        ({"laser_mount_x": 0.1}, "laser_mount_given is false"),
        ({"depth_wall_sigma": 0.1}, "uses no camera"),
        ({"depth_floor_clearance": 0.1, "cloud_topics": ["walls"]}, "Set it on depth_filter"),
        ({"mcl.sigma_hit": 0.3, "filter": "mcl", "depth_wall_sigma": 0.1, "cloud_topics": ["walls"]}, None),
    ],
)
def test_a_value_with_no_effect_gets_a_warning(values, said):
    assert [said in warning for warning in unused_values(with_values(LocalizerParameters(), values))] == [True] * bool(
        said
    )


def test_the_localizers_wall_sigma_holds_for_walls_from_depth_filter():
    walls = Placed(
        Cloud(0.0, "base_footprint", Points(np.ones((3, 4)), sigma=0.04), from_camera=True), Pose(), Transform()
    )
    sigmas = [localizer(**values).points(walls).sigma for values in ({}, {"depth_wall_sigma": 0.1})]
    assert sigmas == [0.04, 0.1]
