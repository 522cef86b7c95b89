"""What a scan's beams say of free space, and when each was measured."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from estimator_nodes.evaluation.scenes import walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.beams import sectors_of
from estimator_nodes.perception.feed import Feed, FrameParameters
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.sweep import Sweeps
from estimator_nodes.simulation.world import Box

from support.bench import beams_in

MOUNT, SWEEP, BEAMS = Transform(0.1, 0.0, 0.3), 0.14, 180
ROOM = walled(Box(-4, -3, 5, 3), Box(2, 1, 3, 3), Box(-4, -3, -2.5, -1.5))


def half_circle(ranges, **fields):
    return Scan(0.0, "laser", np.array(ranges, np.float32), -math.pi / 2, math.pi / 360, 0.1, 8.0, **fields)


@pytest.mark.parametrize(
    ("reading", "values", "free"),
    [
        (np.inf, {}, 6.0),
        (8.0, {}, 6.0),
        (0.0, {}, 6.0),
        (np.nan, {"nan_is_clear": True}, 6.0),
        (np.nan, {}, 0.0),
        (0.07, {}, 0.0),
        (-np.inf, {}, 0.0),
        (1.0, {}, 1.0),
    ],
)
def test_each_kind_of_reading_shows_free_space_as_rep_117_has_it(reading, values, free):
    readings = np.full(361, 3.0)
    readings[120:241] = reading
    beams = beams_in(half_circle(readings), MOUNT, LaserParameters(**values))
    ahead, left, behind = beams.free_ranges(6.0)[0][sectors_of(np.array([(1, 0), (0.2, 1), (-1, 0)]))]
    assert (ahead, left, behind) == pytest.approx((free, 3.0, 0.0), abs=0.05)
    assert len(beams.too_close) == 121 * (reading == -np.inf)


def test_one_beam_with_no_return_opens_no_hole_in_a_wall():
    readings = np.full(361, 3.0)
    readings[178:182] = np.inf
    assert beams_in(half_circle(readings), MOUNT).free_ranges(6.0)[0].max() == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("angle_max", "named"), [(math.pi / 2, False), (math.pi / 2 + 0.02, False), (0.0, False), (3 * math.pi / 2, True)]
)
def test_an_increment_that_contradicts_the_number_of_beams_is_named(angle_max, named):
    said = half_circle(np.ones(361), angle_max=angle_max).contradiction
    assert ("span 180°, but angle_min to angle_max is 360°" in said) if named else not said


def test_beams_that_span_more_than_a_turn_are_refused():
    with pytest.raises(SensorFault, match="span 720°"):
        clean_scan(half_circle(np.ones(1441)), MOUNT, LaserParameters())


def weaving(time):
    return Pose(0.3 * time - 1.5, 0.0, 0.7 * math.sin(2 * time))


def errors_of_sweeps(first, last, parameters):
    """How far each cleaned scan lies off the walls, if it was measured from `first` to `last` after its stamp."""
    feed, rng, angles = Feed(FrameParameters(), False), np.random.default_rng(0), np.arange(BEAMS) * math.tau / BEAMS
    sweeps, errors, ticks = Sweeps(feed), [], iter(np.arange(-0.5, 20, 0.02).tolist())
    feed.given_mount = lambda _: MOUNT
    for stamp in np.arange(0, 9, SWEEP).tolist():
        for time in ticks:
            x, y, z, qx, qy, qz, qw = Transform.from_pose(weaving(time))
            header = SimpleNamespace(frame_id="odom", stamp=SimpleNamespace(sec=time, nanosec=0))
            pose = SimpleNamespace(
                position=SimpleNamespace(x=x, y=y, z=z), orientation=SimpleNamespace(x=qx, y=qy, z=qz, w=qw)
            )
            feed.add_odometry(SimpleNamespace(header=header, child_frame_id="", pose=SimpleNamespace(pose=pose)))
            if time > stamp + max(first, last) - 0.03:
                break
        eyes = [weaving(stamp + time) @ MOUNT.planar() for time in np.linspace(first, last, BEAMS)]
        ranges = [ROOM.ranges(x, y, 0.3, angles[k : k + 1] + yaw, 12, 0)[0] for k, (x, y, yaw) in enumerate(eyes)]
        ranges = np.array(ranges + rng.normal(0, 0.005, BEAMS), np.float32)
        feed.add(scan := Scan(stamp, "laser", ranges, 0.0, angles[1], 0.1, 12.0, SWEEP / (BEAMS - 1)))
        [placed] = [sweeps.timed(one, parameters) for one in feed.ready()]
        xy = weaving(stamp).apply(clean_scan(scan, placed.base_from_sensor, parameters, placed.sweep_motion).xy)
        errors.append(np.sqrt(np.mean(distance_to_segments(xy[:, None], ROOM.walls.segments).min(axis=1) ** 2)))
    return np.array(errors), sweeps.backwards


@pytest.mark.parametrize(("first", "last"), [(0, SWEEP), (SWEEP, 0), (0, -SWEEP)])
def test_the_direction_of_a_sweep_is_found_within_a_few_turns(first, last):
    errors, backwards = errors_of_sweeps(first, last, LaserParameters())
    assert errors[-20:].max() < 0.04 and backwards == ["laser"] * (last < first)
    assert last > first or errors.max() > 0.15


def test_the_timing_that_calibrate_writes_holds_from_the_first_scan():
    parameters = LaserParameters(stamps_late=0.05 - SWEEP, extra_sweep=-2 * SWEEP)
    assert errors_of_sweeps(SWEEP - 0.05, -0.05, parameters)[0].max() < 0.04
