"""What real robots do to a clean drive. Each quirk gives the messages in the order in which they arrive."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.sensors import Laser

from support.drives import tour

REAR = Laser(mount=Transform.from_pose(Pose(-0.2, 0.1, math.pi), 0.3), frame="rear")


class Link(NamedTuple):
    stamp: float
    parent: str
    child: str
    transform: Transform


@dataclasses.dataclass
class Drive:
    """`events` are (arrival time, topic, Link or Scan). `truths` are by stamp, the last of each."""

    mounts: list[Link]
    events: list[tuple]
    truths: dict[float, Pose]
    parameters: dict


def clean(path=None, lasers=(Laser(),), frames=("odom", "base_footprint"), topics=("scan", "scan"), **parameters):
    steps = record(path or tour(2)[:70], office.world(), lasers)
    mounts = [Link(0.0, frames[1], laser.frame, laser.mount) for laser in lasers]
    events, truths = [], {}
    for number, (truth, placed) in enumerate(steps):
        stamp = 100 + placed.measurement.stamp
        if number % len(lasers) == 0:
            events.append((stamp, "tf", Link(stamp, *frames, Transform.from_pose(placed.odom_from_base))))
        events.append((stamp, topics[number % len(lasers)], dataclasses.replace(placed.measurement, stamp=stamp)))
        truths[round(stamp, 3)] = truth
    return Drive(mounts, events, truths, parameters)


def with_scans(change):
    """`change` takes a scan's number and the scan, and gives a new one or None."""
    drive = clean()
    events = [
        (at, topic, one if topic == "tf" else change(k // 2, one)) for k, (at, topic, one) in enumerate(drive.events)
    ]
    return dataclasses.replace(drive, events=[event for event in events if event[2] is not None])


def with_links(change):
    drive = clean()
    events = [change(k // 2, *event) if event[1] == "tf" else event for k, event in enumerate(drive.events)]
    return dataclasses.replace(drive, events=sorted(filter(None, events), key=lambda event: event[0]))


def clockwise(_, scan):
    last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
    return dataclasses.replace(
        scan, ranges=scan.ranges[::-1].copy(), angle_min=last, angle_increment=-scan.angle_increment
    )


def no_returns(number, scan):
    ranges = scan.ranges.copy()
    ranges[number % 3 :: 3] = np.resize([0, np.nan, np.inf, -np.inf], len(ranges[number % 3 :: 3]))
    return dataclasses.replace(scan, ranges=ranges)


def clock_jump(seconds):
    drive = clean()
    half, truths = drive.events[len(drive.events) // 2][0], {}
    for k, (at, topic, one) in enumerate(drive.events):
        stamp = at + seconds * (at > half)
        truths[round(stamp, 3)] = drive.truths[round(at, 3)]
        drive.events[k] = (
            at,
            topic,
            one._replace(stamp=stamp) if topic == "tf" else dataclasses.replace(one, stamp=stamp),
        )
    return dataclasses.replace(drive, truths=truths)


def looped():
    drive = clean()
    return dataclasses.replace(drive, events=drive.events + [(at + 10, topic, one) for at, topic, one in drive.events])


def odometry_reset():
    origin = clean().events[2 * 55][2].transform.inverse()
    return with_links(
        lambda k, at, topic, link: (at, topic, link._replace(transform=origin @ link.transform) if k > 55 else link)
    )


def moving(step, count=70):
    path = [office.START @ Pose(0.5)]
    for _ in range(count):
        path.append(path[-1] @ step)
    return path


def parked_for_an_hour():
    drive = clean([office.START] * 120)
    for k, (at, topic, one) in enumerate(drive.events):
        stamp = round(100 + 300 * (at - 100), 3)
        drive.truths[stamp] = office.START
        drive.events[k] = (
            stamp,
            topic,
            one._replace(stamp=stamp) if topic == "tf" else dataclasses.replace(one, stamp=stamp),
        )
    return drive


QUIRKS = {
    "upside down": lambda: clean(lasers=[Laser(mount=Transform(0.1, 0, 0.3, qx=1, qw=0))]),
    "off centre": lambda: clean(lasers=[Laser(mount=Transform.from_pose(Pose(0.3, -0.25, 0.8), 0.3))]),
    "clockwise": lambda: with_scans(clockwise),
    "360 degrees": lambda: clean(lasers=[Laser(beams=720, field_of_view=math.tau)]),
    "two lasers on one topic": lambda: clean(lasers=[Laser(), REAR]),
    "two lasers on two topics": lambda: clean(
        lasers=[Laser(), REAR], topics=("scan", "rear"), extra_scan_topics=["rear"]
    ),
    "varying beam counts": lambda: with_scans(
        lambda k, scan: dataclasses.replace(scan, ranges=scan.ranges[: 361 - k % 9])
    ),
    "zero, NaN and inf": lambda: with_scans(no_returns),
    "slow odometry": lambda: with_links(lambda k, *event: event if k % 3 == 0 else None),
    "slow scans": lambda: with_scans(lambda k, scan: scan if k % 4 == 0 else None),
    "late tf": lambda: with_links(lambda k, at, topic, link: (at + 0.35, topic, link)),
    "slashes": lambda: clean(lasers=[Laser(frame="/laser")], frames=("/odom", "/base_footprint")),
    "prefixes": lambda: clean(
        lasers=[Laser(frame="r1/laser")],
        frames=("r1/odom", "r1/base_link"),
        odom_frame_id="/r1/odom",
        base_frame_id="r1/base_footprint",
    ),
    "base_link only": lambda: clean(frames=("odom", "base_link")),
    "a loop": looped,
    "the clock jumps on": lambda: clock_jump(86400),
    "the clock jumps back": lambda: clock_jump(-50),
    "odometry resets": odometry_reset,
    "a dropout": lambda: with_scans(lambda k, scan: None if 20 < k < 50 else scan),
    "slow reversing": lambda: clean(moving(Pose(-0.004))),
    "spinning": lambda: clean(moving(Pose(yaw=0.15))),
    "sideways": lambda: clean(moving(Pose(0, 0.02)), robot_model_type="omnidirectional"),
    "parked for an hour": parked_for_an_hour,
}


def start_of(drive):
    x, y, yaw = next(iter(drive.truths.values()))
    return {"set_initial_pose": True, "initial_pose.x": x, "initial_pose.y": y, "initial_pose.yaw": yaw}
