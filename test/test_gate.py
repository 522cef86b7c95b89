"""The safety gate's invariants, judged by the simulator's truth."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.evaluation.scenes import WIDE_LASER, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import WheelState
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import sensor_number
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.reasons import Cause, Reason
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.world import Box

from support.bench import Bench

CREEP = GateParameters().creep_speed
AHEAD, BACK = Velocity(9.0), Velocity(-9.0)
OBLONG = "[[0.35, 0.2], [0.35, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"
REAR = Laser(mount=Transform.from_pose(Pose(-0.15, 0, math.pi), 0.3), frame="rear")
FAULTS = ["laser frozen", "laser silent", "odometry frozen", "odometry silent", "clock stands", "clock steps", "jump"]


def corridor(length=14.0, **values):
    return Bench(walled(Box(0, -1.2, length, 1.2)), Pose(1, 0, 0), **values)


def random_drive(seed, seconds=25):
    """Someone drives by hand with no care, among boxes and posts, while things break and mend. Yields at each step."""
    rng = np.random.default_rng([7, seed])
    world = walled(Box(-3, -2.5, 3, 2.5))
    places = [place for place in rng.uniform((-3, -2.5), (3, 2.5), (12, 2)) if np.hypot(*place) > 1.1]
    world.boxes = [Box(*(place - 0.25), *(place + 0.25)) for place in places[::2]]
    world.posts = np.array([(*place, 0.05) for place in places[1::2]])
    values = {
        "footprint": str(rng.choice(["", OBLONG])),
        "robot_model_type": str(rng.choice(["differential", "omnidirectional"])),
        "max_speed": rng.uniform(0.3, 1.2),
        "max_reverse_speed": float(rng.choice([0.0, 0.15, 0.4])),
        "acceleration": rng.uniform(0.4, 1.5),
        "hidden_person_speed": float(rng.choice([0.0, 1.2])),
    }
    laser = [WIDE_LASER, Laser(), HOKUYO_URG][rng.integers(3)]
    bench = Bench(world, Pose(yaw=rng.uniform(-3, 3)), seed, (laser,), rng.uniform(0.05, 0.25), **values)
    wanted = STOP
    for _ in range(round(seconds / bench.robot.tick)):
        if rng.random() < 0.03:
            wanted = Velocity(*(rng.normal((0.7, 0, 0), (1, 0.5, 1.2)) * (rng.random(3) < (0.9, 0.4, 0.7))).tolist())
        if rng.random() < (0.03 if bench.faults else 0.01):
            bench.faults = set() if bench.faults else {str(rng.choice(FAULTS))}
            bench.clock_offset += rng.uniform(-8, 8) * ("clock steps" in bench.faults)
            if "jump" in bench.faults:
                bench.hear_odometry(bench.robot.now + bench.clock_offset, Pose(*rng.normal(0, 3, 3).tolist()))
        yield bench, bench.gate.command, bench.step(wanted)


@pytest.mark.parametrize("seed", range(16))
def test_no_commands_and_no_faults_bring_a_contact_or_break_a_limit(seed):
    for bench, last, command in random_drive(seed):
        base, tick = bench.gate.parameters.base, bench.robot.tick
        assert bench.robot.gap() > 0
        assert command.speed <= base.max_speed + 1e-9 and abs(command.turn) <= base.max_turn_rate + 1e-9
        assert command.x >= -base.max_reverse_speed - 1e-9 and (base.omnidirectional or not command.y)
        assert command.speed - last.speed <= base.acceleration * 4 * tick + 1e-9
        assert command == STOP or not bench.gate.fault


@pytest.mark.parametrize("footprint", ["", OBLONG])
def test_full_speed_at_a_wall_ends_just_before_it(footprint):
    bench = corridor(6, footprint=footprint, delay=0.3)
    *_, speed, gap = bench.drive(AHEAD, 12).T
    assert speed.max() == pytest.approx(0.75) and 0.005 < gap.min() < 0.08 and bench.cause is Cause.OBSTACLE
    assert bench.drive(BACK, 3)[-1, 4] > 0.3


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("laser frozen", Cause.LASER_FROZEN),
        ("laser silent", Cause.LASER_SILENT),
        ("rear frozen", Cause.LASER_FROZEN),
        ("rear silent", Cause.LASER_SILENT),
        ("odometry frozen", Cause.BASE_STALLED),
        ("odometry silent", Cause.ODOMETRY_SILENT),
        ("clock stands", Cause.CLOCK),
    ],
)
def test_it_stops_names_the_witness_at_fault_and_resumes(fault, cause):
    bench = corridor(lasers=(Laser(), REAR))
    bench.gate.evidence.name_of = {sensor_number(name): name for name in ("laser", "rear")}.get
    before = bench.drive(AHEAD, 3)[-1]
    bench.faults = {fault}
    after = bench.drive(AHEAD, 2)[-1]
    assert before[3] > 0.7 and not after[3] and after[0] - before[0] < 0.7 and bench.cause is cause
    assert not cause.value.startswith("laser") or f"from {fault.split()[0]}" in str(bench.gate.fault)
    bench.faults = set()
    assert bench.drive(AHEAD, 5)[-1, 3] > 0.7


def test_a_driver_that_cycles_through_old_scans_is_frozen_and_a_noiseless_one_at_rest_is_not():
    bench, scans = corridor(lasers=(Laser(sigma=0.0),)), []
    bench.drive(STOP, 2)
    assert bench.cause is None
    bench.spoil = lambda scan: scans.append(scan) or scan
    bench.drive(AHEAD, 2)
    bench.spoil = lambda scan: scans[-1 - round(scan.stamp * 10) % 5]
    assert not bench.drive(AHEAD, 1.5)[-1, 3] and bench.cause is Cause.LASER_FROZEN


def test_odometry_that_stays_frozen_is_tried_ever_more_seldom_and_slowly():
    bench = corridor()
    start = bench.drive(AHEAD, 3)[-1, 0]
    bench.faults = {"odometry frozen"}
    x, _, _, speed, _ = bench.drive(AHEAD, 30).T
    assert x[-1] - start < 1.2 and 0 < speed[40:].max() <= 0.1 + 1e-9


@pytest.mark.parametrize("step", [-0.3, -5.0, 3600.0])
def test_a_clock_that_steps_stops_it_for_a_moment(step):
    bench = corridor()
    bench.drive(AHEAD, 3.01)
    bench.clock_offset = step
    assert bench.step(AHEAD) == STOP and bench.cause is (Cause.CLOCK if step < 0 else Cause.LASER_SILENT)
    assert bench.drive(AHEAD, 4)[-1, 3] > 0.7 and bench.gate.base.deceleration == 1.0


def test_the_localizers_word_on_the_wheels_stops_it_and_a_bad_number_does():
    bench = corridor()
    bench.drive(AHEAD, 2)
    assert bench.step(Velocity(math.nan)) == STOP and bench.cause is Cause.BAD_COMMAND
    bench.drive(AHEAD, 2)
    bench.gate.evidence.wheels = WheelState.DISAGREE
    assert not bench.drive(AHEAD, 1)[-1, 3] and bench.cause is Cause.WHEELS_DISAGREE
    bench.gate.evidence.wheels = WheelState.AGREE
    assert bench.drive(AHEAD, 5)[-1, 3] > 0.7


@pytest.mark.parametrize(("gain", "cause"), [(-1.0, Cause.BASE_REVERSED), (2.5, Cause.BASE_TOO_FAST)])
@pytest.mark.parametrize("wanted", [Velocity(0.4), Velocity(turn=0.8)], ids=["driving", "turning"])
def test_a_base_that_does_something_else_is_stopped_early(gain, cause, wanted):
    bench = corridor()
    obey, bench.base.command = bench.base.command, lambda now, command: obey(now, command.scaled(gain))
    x = bench.drive(wanted, 2.5)[:, 0]
    assert bench.cause is cause and -0.1 < x[-1] - 1 < 1.0 and bench.gate.base.deceleration == 1.0


@pytest.mark.parametrize("brakes", [0.2, 0.3, 0.5, 1.0, 1.5])
def test_one_stop_in_the_open_teaches_the_braking_that_the_base_has(brakes):
    bench = corridor(12)
    bench.base.acceleration = brakes
    bench.drive(AHEAD, 5)
    speeds = []
    while not bench.gate.evidence.monitor.at_rest:
        speeds.append(bench.drive(STOP, 0.05)[-1, 3])
    learned = bench.gate.base.deceleration
    assert speeds[-1] < 0.05 and (learned == 1.0 if brakes >= 1 else 0.6 * brakes < learned < 1.3 * brakes)
    assert 0 < bench.drive(AHEAD, 20)[:, 4].min() < 0.1


def test_it_reverses_only_over_floor_that_it_has_seen_or_just_driven_over():
    bench = corridor(lasers=(Laser(),))
    assert bench.drive(BACK, 3)[:, 0].min() > 0.97 and bench.cause is Cause.UNSEEN_SPACE
    assert bench.drive(AHEAD, 3)[-1, 0] > 2.5
    assert 1.0 < bench.drive(BACK, 16)[-1, 0] < 1.4 and bench.cause is Cause.UNSEEN_SPACE
    assert corridor(lasers=(Laser(), REAR)).drive(BACK, 3)[-1, 0] < 0.7


def test_floor_that_was_driven_over_long_ago_is_unknown_again():
    bench = corridor(lasers=(Laser(),))
    bench.drive(AHEAD, 2)
    there = bench.drive(STOP, 2)[-1, 0]
    bench.gate.evidence.time += 3600
    assert bench.drive(BACK, 3)[-1, 0] > there - 0.03


def within_range_min(limit, reading=-np.inf):
    def spoil(scan):
        return dataclasses.replace(scan, ranges=np.where(scan.ranges < limit, reading, scan.ranges), range_min=limit)

    return spoil


@pytest.mark.parametrize("reading", [-np.inf, np.nan, 0.2])
def test_a_post_inside_range_min_is_not_driven_into(reading):
    bench = corridor()
    bench.robot.world.posts, bench.spoil = np.array([(1.42, 0, 0.06)]), within_range_min(0.35, reading)
    assert bench.drive(AHEAD, 4)[:, 4].min() > 0 and bench.cause in (Cause.TOO_CLOSE, Cause.UNSEEN_SPACE)


def test_what_steps_inside_range_min_stops_it_and_a_door_jamb_that_passes_through_does_not():
    bench = Bench(walled(Box(0, -2, 8, 2), Box(3, -2, 3.1, -0.38), Box(3, 0.38, 3.1, 2)), Pose(1, 0, 0))
    bench.spoil = within_range_min(0.5)
    x = bench.drive(Velocity(0.4), 9)[-1, 0]
    assert x > 3.6
    x, y, *_ = bench.drive(STOP, 1)[-1]
    bench.robot.world.posts = np.array([(x + 0.42, y, 0.06)])
    bench.drive(STOP, 0.2)
    assert bench.drive(AHEAD, 3)[:, 4].min() > 0.05 and bench.cause is Cause.TOO_CLOSE


def test_a_covered_part_of_the_view_is_not_free_space():
    bench = corridor()
    bench.drive(AHEAD, 2)
    bench.spoil = lambda scan: dataclasses.replace(
        scan, ranges=np.where(np.abs(np.arange(541) - 270) < 80, np.nan, scan.ranges)
    )
    bench.robot.world.boxes = [Box(5.5, -0.3, 6, 0.3)]
    x, _, _, speed, gap = bench.drive(AHEAD, 25).T
    assert gap.min() > 0 and speed[20:].max() <= CREEP + 1e-9 and x[-1] < 5.25


@pytest.mark.parametrize("walking", [0.0, 0.8, 1.6])
def test_someone_who_waits_round_a_corner_cannot_reach_it_at_more_than_a_creep(walking):
    """They stand at the mouth of the side passage. Once the robot's front is abreast of it, the laser sees in."""
    world = walled(Box(0, -1, 10, 4), Box(0, 1, 5, 4), Box(6.2, 1, 10, 4))
    x, y, _, speed, _ = Bench(world, Pose(1, 0, 0), hidden_person_speed=walking).drive(AHEAD, 10).T
    seconds = 0.1 + np.maximum(speed - CREEP, 0) / 1.0  # the base's delay, and the braking that its parameters promise
    apart = np.hypot(5.2 - x - speed * seconds, 1.1 - y) - 0.25
    exposed = (x < 4.8) & (speed > CREEP + 1e-9)
    assert x[-1] > 5.5 and speed[x < 3].max() == pytest.approx(0.75)
    assert np.all(walking * seconds[exposed] < apart[exposed])
    assert (speed[(x > 4) & (x < 5)].min() < 0.6) == (walking > 1)


@pytest.mark.parametrize(("heading", "slows"), [(1.0, False), (-1.0, True)])
def test_a_blind_corner_does_not_keep_it_in_the_way_of_someone_who_is_seen_to_come(heading, slows):
    bench = Bench(walled(Box(0, -5, 10, 4), Box(0, 0.6, 5, 4), Box(6.2, 0.6, 10, 4)), Pose(1, 0, 0))
    bench.people = np.array([(3.5 + along, -3.0, 0.0, heading, 0.25) for along in (-0.8, 0, 0.8)])
    x, _, _, speed, _ = bench.drive(AHEAD, 8).T
    assert (speed[(x > 3.5) & (x < 4.9)].min() < 0.6) == slows


def test_it_does_not_drive_on_into_someone_who_is_about_to_cross():
    bench = corridor()
    bench.drive(AHEAD, 3)
    x, y, _ = bench.gate.evidence.odom_from_base
    bench.people = np.array([(x + 0.8, y + 0.9, 0.0, -1.2, 0.25)])
    assert bench.step(AHEAD) == STOP and bench.cause is Cause.PERSON


def test_a_recess_too_shallow_for_a_person_does_not_slow_it():
    world = walled(Box(0, -0.8, 10, 0.8), *(Box(x, 0.65, x + 0.3, 0.8) for x in (3, 4.5)))
    x, _, _, speed, _ = Bench(world, Pose(1, 0, 0)).drive(AHEAD, 7).T
    assert speed[x > 2].min() > 0.6


def test_gaps_along_a_path_agree_with_the_distance_to_each_side():
    rng, shape = np.random.default_rng(0), footprint_of(OBLONG, 0.25)
    path, points = rng.uniform(0, 0.5, (6, 4)), rng.uniform(1.2, 3, (50, 2)) * rng.choice([-1, 1], (50, 2))
    outlines = [Pose(*row[:3]).apply(shape.corners) for row in path]
    apart = [distance_to_segments(points[:, None], np.hstack([one, np.roll(one, 1, 0)])).min(1) for one in outlines]
    assert shape.gaps(points, path) == pytest.approx((np.array(apart) - path[:, 3:]).min(axis=0))


def test_every_cause_has_a_text():
    assert all(len(str(Reason(cause, "a detail"))) > 7 for cause in Cause)
