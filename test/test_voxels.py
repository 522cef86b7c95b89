"""What a camera sees of obstacles and drops, what the navigator remembers of it, and what the gate makes of it."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.navigation_trials import office_loop, run_errand
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.costmap import Costmap
from estimator_nodes.navigation.costmap.voxel_layer import hidden_parts
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.perception.depth import DepthParameters
from estimator_nodes.perception.observation import observe
from estimator_nodes.safety.gate import Gate
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.simulation import office
from estimator_nodes.simulation.kinect import Kinect, camera_mount
from estimator_nodes.simulation.world import Box, Person, World

from support.scenes import walled

CAMERA, DEFAULTS, RNG = Kinect(160), DepthParameters(), np.random.default_rng(0)
AHEAD = (2.6, -0.4, 3.2, 0.4)
HAZARDS = {
    "counter": {"boxes": [Box(*AHEAD, 1.05, 1.1)]},
    "table top": {"boxes": [Box(*AHEAD, 0.7, 0.74)]},
    "low box": {"boxes": [Box(*AHEAD, 0.0, 0.08)]},
    "step": {"holes": [Box(*AHEAD, -0.17, 0)]},
    "shaft": {"holes": [Box(*AHEAD, -3.0, 0)]},
}


def room(length=5.5, **things):
    return World(walled(Box(-2, -2, length, 2)).walls, **things)


def see(world, x=0.0, edit=lambda pixels: pixels, camera=CAMERA, parameters=DEFAULTS):
    image = camera.measure(world, Pose(x), 1.0, RNG)
    return observe(dataclasses.replace(image, pixels=edit(image.pixels)), camera.mount, parameters)


def drive(costmap, world, places, **how):
    """Returns what is then remembered in the middle of the room."""
    for x in places:
        costmap.add_camera(0.0, Pose(x), see(world, x, **how))
    points = costmap.voxels.points
    return points[(np.abs(points[:, 1]) < 1.5) & (points[:, 0] < 5)]


@pytest.mark.parametrize("name", HAZARDS)
def test_a_hazard_is_remembered_out_of_view_until_its_place_is_seen_empty(name):
    costmap = Costmap()
    points = drive(costmap, room(**HAZARDS[name]), np.arange(0, 2.25, 0.1))
    assert points[np.abs(points[:, 1]) < 0.1, 0].min() == pytest.approx(2.6, abs=0.06)
    assert np.all((points > np.subtract(AHEAD[:2], 0.08)) & (points < np.add(AHEAD[2:], 0.08)))
    assert drive(costmap, room(), [2.2] * 8)[:, 0].min() < 2.66
    assert not len(drive(costmap, room(), [0.6, 0.3]))


@pytest.mark.parametrize("mount", [camera_mount(), camera_mount(0.4, 0.0)])
def test_a_shallow_drop_stays_marked_up_to_its_far_side_while_the_robot_passes(mount):
    costmap, camera = Costmap(), Kinect(160, mount=mount)
    points = drive(costmap, room(holes=[Box(2.6, 0.3, 3.4, 1.2, -0.17, 0)]), np.arange(0, 3.2, 0.1), camera=camera)
    rim = [(x, 0.3) for x in np.linspace(2.6, 3.3, 8)] + [(3.4, y) for y in np.linspace(0.5, 1.2, 8)]
    assert np.linalg.norm(points[:, None] - rim, axis=2).min(axis=0).max() < 0.09


def test_the_far_corner_of_a_drop_is_marked_though_no_ray_sinks_deep_there():
    points = drive(Costmap(), room(holes=[Box(2.6, 0.3, 3.4, 1.2, -0.75, 0)]), np.arange(0, 3.2, 0.1))
    assert np.hypot(*(points - (3.4, 0.3)).T).min() < 0.07


def test_the_hidden_side_of_a_hanging_cupboard_is_assumed_until_the_camera_sees_past_it():
    costmap, world = Costmap(), room(boxes=[Box(2.6, -0.5, 3.4, 0.2, 0.85, 1.3)])
    for x in np.arange(0.5, 1.6, 0.1):
        observation, laser = see(world, x), np.array([(0.0, 2.0)])
        costmap.voxels.add(
            0.0, Pose(x), observation, laser, np.empty((0, 3)), hidden_parts(Pose(x), observation, laser)
        )
    assert np.hypot(*(costmap.voxels.points - (3.1, 0.2)).T).min() < 0.1
    assert not len(drive(costmap, room(), [1.2] * 8))


def test_the_robots_height_decides_what_it_passes_under():
    world = room(**HAZARDS["table top"])
    assert not len(drive(Costmap(), world, [1.0], parameters=DepthParameters(robot_height=0.6)))
    assert len(drive(Costmap(), world, [1.0], parameters=DepthParameters(robot_height=0.8)))


@pytest.mark.parametrize("length", [5.5, 30])
def test_someone_who_leaves_takes_along_the_part_that_is_out_of_view(length):
    costmap = Costmap()
    assert len(drive(costmap, room(length, people=[Person((3, 0), (3, 0))]), np.arange(0, 2.05, 0.2)))
    assert not len(drive(costmap, room(length), [2.0] * 6))


def test_floor_with_no_return_is_no_drop_and_not_free_and_clears_nothing():
    def dark(pixels):
        return np.where(np.arange(len(pixels))[:, None] > 45, 0, pixels).astype(np.uint16)

    costmap, lenient = Costmap(), {"edit": dark, "parameters": DepthParameters(blind_share=1.0)}
    assert not len(drive(costmap, room(), [1.0], **lenient))
    assert see(room(), **lenient).floor_ranges.max() == 0 and see(room()).floor_ranges.max() > 2.8
    remembered = len(drive(costmap, room(**HAZARDS["step"]), [1.0]))
    assert len(drive(costmap, room(), [1.0] * 8, **lenient)) == remembered > 0


@pytest.mark.parametrize("mount", [camera_mount(), camera_mount(0.4, 0.0)])
def test_a_floor_that_mirrors_the_room_is_no_drop(mount):
    camera = Kinect(160, mount=mount)
    mirrored = room(holes=[Box(-2, -2, 5.5, 2, -50, 0)])  # the walls go on downwards
    assert not len(drive(Costmap(), mirrored, [1.5, 2.5], camera=camera))


def test_the_shape_of_the_view_is_no_blind_patch_but_a_cover_and_something_too_near_are():
    rows, columns = np.abs(np.indices(CAMERA.shape) / np.reshape(CAMERA.shape, (2, 1, 1)) * 2 - 1)
    for outside in (columns + rows / 2 > 1, np.hypot(rows, columns) > 1):
        assert not see(room(), edit=lambda pixels, outside=outside: pixels * ~outside).blind
    assert see(room(), edit=lambda pixels: pixels * 0 + 65535).blind == 1
    image = CAMERA.measure(room(), Pose(), 1.0, RNG)
    metres = np.where(columns < 0.1, -np.inf, image.pixels / 1000).astype(np.float32)
    near = observe(dataclasses.replace(image, pixels=metres, unit=1.0), CAMERA.mount, DEFAULTS)
    assert near.too_near and len(near.blind_points)


def test_an_observation_survives_its_message():
    messages = pytest.importorskip("estimator_nodes.nodes.common.messages")
    from estimator_nodes.perception.observation import FIELDS, observation_rows, read_observation

    sent = see(room(**HAZARDS["step"]), 1.0)
    got = read_observation(messages.cloud_message(messages.Header(), FIELDS, observation_rows(sent)))
    assert (got.sensor, got.checksum, got.blind) == (sent.sensor, sent.checksum, 0)
    assert got.columns == pytest.approx(sent.columns, abs=1e-5) and got.mount == pytest.approx(sent.mount, abs=1e-6)
    assert np.array_equal(got.kinds, sent.kinds) and np.array_equal(got.free_ranges() > 2, sent.free_ranges() > 2)
    with pytest.raises(EstimatorError, match="malformed"):
        read_observation(messages.cloud_message(messages.Header(), FIELDS, observation_rows(sent)[1:]))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (lambda tick: tick, Cause.ODOMETRY_SILENT),  # the next in line, since this test sends none
        (lambda tick: tick if tick < 10 else None, Cause.CAMERA_SILENT),
        (lambda tick: None, Cause.CAMERA_SILENT),
        (lambda tick: min(tick, 10), Cause.CAMERA_FROZEN),
    ],
)
def test_each_camera_is_a_witness_of_its_own(second, cause):
    gate, observation = Gate(GateParameters(use_laser=False)), see(room())
    gate.evidence.expected_cameras = 2
    for tick in range(15):
        for sensor, checksum in enumerate((tick, second(tick))):
            if checksum is not None:
                heard = dataclasses.replace(observation, sensor=sensor, checksum=checksum)
                gate.hear_camera(tick / 10, tick / 10, Pose(0.03 * tick), heard)
    assert gate.tick(1.45).cause is cause


def test_with_no_laser_it_looks_before_it_moves_and_drives_slowly_round_a_drop():
    world = World(office.walls(), holes=[Box(11.5, 5.0, 12.3, 6.0, -0.4, 0)])
    loop = office_loop(world, Pose(9.5, 6, 0), np.random.default_rng(1), {"use_laser": False})
    loop.robot.scan, seen = None, []
    loop.before_command = lambda: seen.append((*loop.robot.base.truth, loop.navigator.command.speed))
    result = run_errand(loop, Pose(13.5, 6, 0))
    x, _, yaw, speed = np.transpose(seen)
    assert result["succeeded"] and result["least_gap_m"] > 0.05
    assert np.ptp(yaw[x < 9.6]) > math.radians(30) and 0.3 < speed.max() <= 0.4 + 1e-9


def test_the_referee_counts_a_fall():
    world = World(office.walls(), holes=[Box(10.5, 5.0, 11.3, 7.0, -0.4, 0)])
    result = run_errand(office_loop(world, Pose(9.5, 6, 0), RNG, {"use_camera": False}), Pose(13.5, 6, 0))
    assert result["collision"] and result["falls"]


def test_with_no_laser_the_plan_starts_no_laser_filter_and_localizes_on_walls():
    nodes = {one.executable: one.parameters for one in plan.robot({}, laser=False, arm_by_default=True)}
    assert set(nodes) == {"localizer", "depth_filter", "navigator", "monitor"}
    assert (nodes["localizer"]["scan_topic"], nodes["localizer"]["cloud_topics"]) == ("", ("walls",))
    assert (nodes["navigator"]["use_laser"], nodes["monitor"]["scan_topic"]) == (False, "")
    with pytest.raises(EstimatorError, match="blind"):
        plan.robot({}, laser=False, camera=False)
