"""Learning doors from simulated drives, whose poses are centimetres off."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.mapping.doors.learning import learn
from estimator_nodes.mapping.doors.views import View
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.doorway import built, coarse_grid
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, Person, World

from support import OFFICE_DOORS
from support.command import run, run_refused

SOUTH, NORTH = load_doors(OFFICE_DOORS)
WALLS, HANDLE = office.walls(1.1), (0.12, 1.0)
BEARINGS = np.linspace(-math.pi / 2, math.pi / 2, 361)


def places(door, y):
    """Along the wall at this distance, facing the doorway."""
    local = np.c_[np.linspace(-0.2, 1.5, 9), np.full(9, y)]
    yaws = door.hinge.yaw + door.flip[1] * np.arctan2(-local[:, 1], 0.45 - local[:, 0])
    return [Pose(*place, yaw) for place, yaw in zip(door.hinge.apply(local * door.flip), yaws, strict=True)]


def views_of(worlds, poses):
    rng, views = np.random.default_rng(0), []
    for world in worlds:
        bias = rng.normal(0, (0.01, 0.01, 0.004))
        for stamp, pose in enumerate(poses):
            ranges = np.minimum(world.ranges(pose.x, pose.y, 0.3, pose.yaw + BEARINGS, 30, stamp), 30)
            xy = (ranges + rng.normal(0, 0.01, len(ranges)))[:, None] * np.c_[np.cos(BEARINGS), np.sin(BEARINGS)]
            views.append(View(Pose(*(pose + bias + rng.normal(0, (0.01, 0.01, 0.004)))), xy))
    return views


@pytest.mark.parametrize(
    ("hung", "width", "y", "angles", "mapped_at"),
    [
        (SOUTH, 0.81, -1.2, (0.0, 0.7, 1.4), 0.0),
        (NORTH, 1.0, 1.5, (0.0, 0.9), 0.0),
        (NORTH, 0.9, -1.2, (0.5, 1.2), 0.0),
        (SOUTH, 0.95, 1.5, (0.0, 1.3), 1.3),
    ],
    ids=["from the push side", "from the pull side", "never shut", "mapped open"],
)
def test_a_door_is_found_and_measured(hung, width, y, angles, mapped_at):
    door = built(hung, width, (0.12, 0.05, 1.0))
    people = [Person((4.0, 5.3), (9.0, 6.7), 0.7)]
    worlds = [World(WALLS, people=people, door_edges=door.segments(angle)) for angle in angles]
    grid = VectorMap(np.vstack([WALLS.segments, door.segments(mapped_at)])).rasterize(0.1)
    [(found, sightings)] = learn(views_of(worlds, places(door, y)), grid, HANDLE)
    off = door.hinge.step_to(found.hinge)
    assert found.mirrored == door.mirrored and off.distance < 0.03 and abs(off.yaw) < 0.01
    assert found.model.leaf[:, 0].max() == pytest.approx(width, abs=0.015)
    assert np.median([abs(angle - angles[k // 9]) for k, (_, angle) in sightings.items()]) < math.radians(0.5)


def test_a_door_that_never_moved_and_people_in_an_opening_are_no_doors():
    people = [Person((5.3, 4.9), (6.1, 4.9), 0.1), Person((6.0, 4.0), (5.4, 5.3), 0.3)]
    worlds = [World(WALLS, door_edges=SOUTH.segments(0.8))] * 2
    assert not learn(views_of(worlds, places(SOUTH, -1.2)), coarse_grid([SOUTH], 1.1), HANDLE)
    assert not learn(views_of([World(WALLS, people=people)] * 3, places(SOUTH, -1.2)), coarse_grid([SOUTH]), HANDLE)


@pytest.mark.parametrize("turn", [0.0, 0.5])
def test_a_pallet_that_leaves_its_row_or_stands_askew_is_no_door(turn):
    row = VectorMap(np.array([side for x in (4.3, 6.2) for side in Box(x, 3.9, x + 0.9, 4.85).outline()]))
    pallet = np.array(Box(-0.9, -0.95, 0, 0).outline()).reshape(-1, 2)
    there, moved = (Pose(6.15, 4.85, yaw).apply(pallet).reshape(-1, 4) for yaw in (0, turn))
    hall = np.array(Box(0, 0, 12, 9).outline())
    walls = VectorMap(np.vstack([row.segments, hall]))
    worlds = [World(walls, door_edges=there), World(walls), World(walls, door_edges=moved)]
    grid = VectorMap(np.vstack([walls.segments, there])).rasterize(0.05)
    assert not learn(views_of(worlds, places(SOUTH, -1.2)), grid, HANDLE)


def test_the_command_writes_a_file_with_the_handle_that_the_camera_saw(tmp_path):
    pytest.importorskip("rosbags")
    from support.bags import write_drive, write_truth

    rng, laser, camera, bags, poses = np.random.default_rng(0), Laser(), Kinect(width=480), [], []
    lever = Box(5.33, 4.935, 5.46, 4.955, 0.89, 0.91)
    for number, angle in enumerate((0.0, 0.9)):
        world, steps = World(WALLS, [lever] * (not angle), door_edges=SOUTH.segments(angle)), []
        for stamp, pose in enumerate(places(SOUTH, -1.1), 1):
            sensors = (laser, camera) if 2 < stamp < 8 and not angle else (laser,)
            steps += [(pose, Placed(one.measure(world, pose, 2.0 * stamp, rng), pose, one.mount)) for one in sensors]
        bags.append(write_drive(tmp_path / f"bag{number}", steps, depth_topic="/camera/depth/image_raw"))
        poses.append(write_truth(tmp_path / f"{number}.tum", steps))
    save_grid(coarse_grid([SOUTH]), tmp_path / "map.yaml")
    out = tmp_path / "doors.yaml"
    command = ["map", "learn-doors", "--map", tmp_path / "map.yaml", "--out", out]

    assert "one for each bag" in run_refused(*command, *bags, "--poses", poses[0])
    assert "in metres" in run_refused(*command, *bags, "--handle-height", 105)
    assert "no door was seen in two positions" in run_refused(*command, bags[0], "--poses", poses[0])
    assert not out.exists()
    [listed] = run(*command, *bags, "--poses", *poses)["doors"]
    [door] = load_doors(out)
    assert listed["handle"] == "seen" and (tmp_path / "doors.png").read_bytes().startswith(b"\x89PNG")
    assert door.model.handle == pytest.approx((0.755, -0.095, 0.9), abs=0.012)
    assert replace(door, model=SOUTH.model).leaf(1.0) == pytest.approx(SOUTH.leaf(1.0), abs=0.01)

    assert "--force" in run_refused(*command, *bags, "--poses", *poses)
    run(*command, *bags, "--poses", *poses, "--force", "--sensors", "laser", "--handle-height", 1.05)
    assert load_doors(out)[0].model.handle[2] == 1.05 and "door1 is assumed" in out.read_text()
