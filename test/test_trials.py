"""Trials of an owner's robot, and a simulated base that behaves as a real one."""

import math

import numpy as np
import pytest
from PIL import Image

from estimator_nodes.evaluation.metrics import rigid_alignment
from estimator_nodes.evaluation.navigation_trials import run_errand
from estimator_nodes.evaluation.scenes import scene_loop, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.velocity import Velocity
from estimator_nodes.simulation.base import Base, Chassis
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.walkers import Strider
from estimator_nodes.simulation.world import Box, Person

from support.command import run, run_refused
from support.scenes import two_rooms

RECTANGLE = "[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"


def driven(chassis, velocity, seconds):
    base = Base(Pose(), False, 0.0, Wheels(1, 1, 0, 0), np.random.default_rng(0))
    base.chassis = chassis
    for tick in range(round(seconds / 0.01)):
        base.command(tick * 0.01, velocity)
        base.advance(tick * 0.01, 0.01)
    return base


def test_inertia_slip_the_caster_and_pitch_follow_their_closed_forms():
    assert driven(Chassis(lag=0.2), Velocity(0.1), 0.2).velocity.x == pytest.approx(0.1 * (1 - 1 / math.e))
    base = driven(Chassis(slip=0.05, pitch=0.02), Velocity(3.0), 1.0)  # at 1.5 m/s² all the way
    assert (base.odom_from_base.x, base.truth.x, base.pitch) == pytest.approx((0.75, 0.75 * 0.925, -0.03), abs=1e-3)
    base = driven(Chassis(kick=0.02), Velocity(turn=1.0), 2.0)
    assert base.truth.yaw - base.odom_from_base.yaw == pytest.approx(-0.02 * math.pi / 2, abs=1e-3)


def test_a_laser_that_dips_sees_the_floor():
    laser = Laser(sigma=0.0, mount=Transform(0, 0, 0.2))
    ranges = laser.measure(walled(Box(-1, -3, 20, 3)), Pose(), 0.0, np.random.default_rng(0), pitch=0.04).ranges
    assert ranges[[0, 180]] == pytest.approx([3, 5])


@pytest.mark.parametrize("seed", range(3))
def test_a_long_robot_on_a_poor_chassis_passes_a_doorway_with_no_false_stop(seed):
    loop = scene_loop(two_rooms(0.8), Pose(1.5, 1, 2), np.random.default_rng(seed), {"footprint": RECTANGLE})
    loop.robot.base.chassis = Chassis(lag=0.08, slip=0.05, kick=0.015, pitch=0.03)
    result = run_errand(loop, Pose(7.5, 3.5, -1), 60)
    assert result["succeeded"] and not result["fault_stops"], result


@pytest.mark.parametrize(("seed", "footprint"), [(0, ""), (1, ""), (2, RECTANGLE)])
def test_it_goes_round_something_unseen_that_its_wheels_spin_against(seed, footprint):
    world = walled(Box(0, 0, 7, 4), Box(0, 3.2, 1.5, 4))
    world.snags = np.array([(3.5, 1.95), (3.5, 2.05)])
    loop = scene_loop(world, Pose(1.5, 2, 0), np.random.default_rng(seed), {"footprint": footprint})
    result = run_errand(loop, Pose(5.5, 2, 0), 90)
    assert result["succeeded"] and "wheels_disagree" in result["faults"], result


@pytest.mark.parametrize(("aside", "touches"), [(0.45, 0), (0.35, 1)])
def test_people_touch_the_outline_and_not_the_circle_round_it(aside, touches):
    strider = Strider(Person((-2, aside), (2, aside), 1.0))
    for _ in range(70):
        strider.advance(0.05, Pose(), footprint_of(RECTANGLE, 0.0))
    assert strider.touches == touches


def test_an_owners_robot_and_graph_are_tried_and_each_failure_is_drawn(tmp_path):
    save_grid(walled(Box(0, 0, 8, 3)).walls.rasterize(margin=0.2), tmp_path / "map.yaml")
    edges = "edges: [{from: a, to: b, width: 2.0, speed: 0.5}]"
    (tmp_path / "graph.yaml").write_text(
        f"version: 1\nmap: map.yaml\nvertices: {{a: [1, 1.5], b: [7, 1.5]}}\n{edges}\n"
    )
    size = f"local_costmap: {{local_costmap: {{ros__parameters: {{footprint: '{RECTANGLE}'}}}}}}\n"
    (tmp_path / "robot.yaml").write_text(size + "navigator: {ros__parameters: {max_arrival_error: 0.01}}\n")
    words = [
        "trials",
        "navigation",
        "--graph",
        tmp_path / "graph.yaml",
        "--params",
        tmp_path / "robot.yaml",
        "--count",
        1,
    ]
    summary = run(*words, "--out", tmp_path / "pictures")
    assert summary["succeeded"] == 0 and summary["error_m"]["most"] < 0.1  # it gets there, but cannot be that sure
    assert Image.open(tmp_path / "pictures/trial_0.png").width > 800
    assert "--force" in run_refused(*words, "--out", tmp_path / "pictures")
    (tmp_path / "robot.yaml").write_text(size.replace("0.2]", "1.2]"))
    assert "too little free floor along" in run_refused(*words)


def test_a_rigid_alignment_recovers_the_motion():
    points, motion = np.random.default_rng(0).normal(0, 3, (20, 2)), Pose(1.0, -2.0, 2.5)
    assert rigid_alignment(points, motion.apply(points)) == pytest.approx(motion)
