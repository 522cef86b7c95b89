"""The robot's size and limits, where an owner keeps them for Nav2."""

import json
import logging

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.parameter_file import ParameterFile
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.nav2_limits import nav2_limits

OBLONG = [[0.45, 0.2], [0.45, -0.2], [-0.45, -0.2], [-0.45, 0.2]]


def section(name, **values):
    body = {"ros__parameters": values}
    return {name: {name: body} if name.endswith("costmap") else body}


@pytest.fixture
def file(tmp_path):
    def write(*sections):
        (tmp_path / "nav2.yaml").write_text(json.dumps({key: one[key] for one in sections for key in one}))
        return tmp_path / "nav2.yaml"

    return write


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (
            section("controller_server", FollowPath={"max_vel_x": 0.26, "min_vel_x": 0.0, "decel_lim_x": -0.4}),
            {"max_speed": 0.26, "max_reverse_speed": 0.0, "deceleration": 0.4},
        ),
        (
            section("controller_server", Fast={"vx_max": 1.2, "vx_min": -0.35, "wz_max": 1.9, "ax_min": -3.0}),
            {"max_speed": 1.2, "max_reverse_speed": 0.35, "max_turn_rate": 1.9},
        ),
        (section("controller_server", FollowPath={"desired_linear_vel": 0.4, "max_speed_xy": 0}), {"max_speed": 0.4}),
        (
            section("velocity_smoother", max_velocity=[0.5, 0, 2.0], min_velocity=[-0.9, 0, -1], max_accel=[0.3, 0, 1]),
            {
                "max_speed": 0.5,
                "max_reverse_speed": 0.5,
                "max_turn_rate": 1,
                "acceleration": 0.3,
                "turn_acceleration": 1,
            },
        ),
        (section("local_costmap", robot_radius=0.1), {"robot_radius": 0.1, "footprint": ""}),
        (section("global_costmap", robot_radius=0.4, footprint="[]"), {"robot_radius": 0.4, "footprint": ""}),
        (section("controller_server", min_x_velocity_threshold=0.001), {}),
    ],
)
def test_what_the_owner_wrote_beats_our_defaults_but_is_no_promise_of_better_brakes(file, written, expected):
    adopted = nav2_limits([ParameterFile(path := file(written))], {})
    assert adopted.values == expected
    assert all(f"of {next(iter(written))} in {path}" in note for note in adopted.notes + adopted.warnings)


@pytest.mark.parametrize(("ours", "speed", "radius"), [((0.2, 0.5), 0.2, 0.5), ((0.75, 0.25), 0.3, 0.45)])
def test_of_two_written_values_the_safer_wins_with_a_warning(file, ours, speed, radius):
    path = file(section("controller_server", P={"max_vel_x": 0.3}), section("local_costmap", robot_radius=0.45))
    adopted = nav2_limits([ParameterFile(path)], dict(zip(("max_speed", "robot_radius"), ours, strict=True)))
    assert (adopted.values["max_speed"], adopted.values["robot_radius"]) == (speed, radius)
    assert len(adopted.warnings) == 2 and all("our own" in one and "nav2.yaml" in one for one in adopted.warnings)


def test_two_outlines_of_which_neither_holds_the_other_give_one_that_holds_both(file):
    path = file(section("local_costmap", footprint=str(OBLONG)), section("global_costmap", robot_radius=0.3))
    adopted = nav2_limits([ParameterFile(path)], {})
    shape = footprint_of(adopted.values["footprint"], 0.1)
    assert shape.gaps(np.array([*OBLONG, (0, 0.3), (0, -0.3), (0.21, 0.21)])).max() < 1e-3 and shape.half_width < 0.32
    assert "Make them agree" in adopted.warnings[0]


@pytest.mark.parametrize(
    ("written", "said"),
    [
        (section("local_costmap", footprint="[[1, 1], [0, 0]]"), "local_costmap: parameter footprint"),
        (section("local_costmap", robot_radius=22), "local_costmap: parameter robot_radius"),
        (section("velocity_smoother", max_velocity=0.5), "max_velocity of velocity_smoother .* must be a list"),
        (section("controller_server", P={"vx_max": "fast"}), "P.vx_max of controller_server .* must be a number"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused(file, written, said):
    with pytest.raises(EstimatorError, match=said):
        nav2_limits([ParameterFile(file(written))], {})


def test_a_launch_gives_them_to_the_navigator_and_the_coordinator_and_logs_the_source(file, caplog):
    path = file(section("controller_server", P={"max_vel_x": 0.3}), section("local_costmap", footprint=str(OBLONG)))
    with caplog.at_level(logging.INFO):
        nodes = {one.executable: one.parameters for one in plan.robot({}, path, arm=True, namespace="r1")}
    for node in ("navigator", "door_coordinator"):
        assert nodes[node]["max_speed"] == 0.3 and json.loads(nodes[node]["footprint"]) == OBLONG
    assert "max_speed is 0.3 m/s, from P.max_vel_x of controller_server" in caplog.text


@pytest.mark.parametrize(("given", "expected"), [(None, False), (True, True)])
def test_use_sim_time_in_a_stock_file_of_nav2_counts_only_if_the_launch_says_so(file, caplog, given, expected):
    path = file(*(section(name, use_sim_time=True) for name in ("amcl", "bt_navigator", "local_costmap")))
    plans = plan.robot({}, path, use_sim_time=given) + plan.nav2(path, "", given)
    assert {one.parameters["use_sim_time"] for one in plans} == {expected}
    assert ("give use_sim_time:=true" in caplog.text) != expected


@pytest.mark.parametrize(
    ("name", "speed", "radius"),
    [
        ("nav2_bringup/nav2_params", 0.5, 0.22),
        ("turtlebot3/burger", 0.3, 0.1),
        ("neobotix_mpo700/navigation", 0.8, 0.6),
    ],
)
def test_real_files(shared, name, speed, radius):
    values = nav2_limits([ParameterFile(shared / f"data/params/{name}.yaml")], {}).values
    assert (values["max_speed"], values["robot_radius"]) == pytest.approx((speed, radius), abs=0.005)
