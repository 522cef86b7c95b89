"""The live localizer's CPU, delay and memory, beside nav2_amcl and a node that does no work.

A simulated laser sends 1,081 beams at 40 Hz: on a known pose in the office, and then while the node searches a floor
of like rooms. Each recorded case's first run is played after that. nav2_amcl is left out where it is not installed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from ament_index_python.packages import get_packages_with_prefixes
from cases import read_case
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header, String
from std_srvs.srv import Empty
from table import print_table
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.maps.grid import OccupancyGrid as Grid
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.laser import Scan
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.places import make_place
from estimator_nodes.simulation.sensors import Laser, Wheels

WARM_UP, TICK, BEAMS = 4.0, 0.005, 1081
AHEAD = 1  # s by which a localizer stamps map -> odom after its scan
SEARCH_PERIOD = 4.0  # s between requests to search anew
DELAYS = ["scan to tf, median", "99th percentile"]


class Event(NamedTuple):
    """`stamp` is a scan's, and None for odometry. Messages are serialized beforehand, to keep this process idle."""

    at: float
    data: bytes
    stamp: tuple[int, int] | None = None


def odometry(at: float, pose: Pose) -> Event:
    link = ("odom", "base_footprint", Transform.from_pose(pose))
    return Event(at, serialize_message(messages.tf_message(messages.time_message(at), [link])))


def scan(measurement: Scan) -> Event:
    """It is sent one sweep after its stamp, as drivers do."""
    message = messages.scan_message(measurement)
    stamp = message.header.stamp
    return Event(measurement.stamp + 5.1 * TICK, serialize_message(message), (stamp.sec, stamp.nanosec))


def office_drive(laser: Laser, seconds: float) -> list[Event]:
    rng, world, events = np.random.default_rng(0), office.world(), []
    path = follow(office.START, office.TOUR, period=TICK)
    for tick, (stamp, truth, pose) in enumerate(with_odometry(path, Wheels(), rng, TICK)):
        if stamp > seconds:
            break
        if tick % 4 == 0:
            events.append(odometry(stamp, pose))
        if tick % 5 == 0:
            events.append(scan(laser.measure(world, truth, stamp, rng)))
    return sorted(events)


class Bench:
    """`answers` holds each scan's delay in seconds, and whether the node said `tracking` when it was sent."""

    def __init__(self, process: subprocess.Popen, mount: Transform, frame: str, grid: Grid) -> None:
        self.node, self._process, self._executor = rclpy.create_node("bench"), process, SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._tf = self.node.create_publisher(TFMessage, "/tf", messages.TF)
        self._scans = self.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        static = self.node.create_publisher(TFMessage, "/tf_static", messages.TF_STATIC)
        static.publish(messages.tf_message(messages.time_message(0), [("base_footprint", frame, mount)]))
        maps = self.node.create_publisher(OccupancyGrid, "map", messages.LATCHED)
        maps.publish(messages.grid_message(Header(frame_id="map"), grid))
        self.node.create_subscription(TFMessage, "/tf", self._on_tf, messages.TF, raw=True)
        self.node.create_subscription(String, "localization_state", self._on_state, messages.LATCHED)
        self.search = self.node.create_client(Empty, "reinitialize_global_localization")
        self._sent: dict[tuple[int, int], tuple[int, bool]] = {}
        self._tracking = False
        self.answers: list[tuple[float, bool]] = []
        while not self._scans.get_subscription_count():
            if process.poll() is not None:
                raise SystemExit(f"{process.args} has ended. Run it by hand to see why.")
            time.sleep(0.1)
        time.sleep(1)
        busy = -1.0
        while self.cpu_seconds() - busy > 0.05:  # it is still preparing the map
            busy = self.cpu_seconds()
            time.sleep(1)

    def _on_state(self, message: String) -> None:
        self._tracking = message.data == "tracking"

    def _on_tf(self, data: bytes, about: dict[str, int]) -> None:
        """By the time at which DDS received it, so that this script's own slowness does not count."""
        if b"map\0" in data:
            stamp = deserialize_message(data, TFMessage).transforms[0].header.stamp
            if sent := self._sent.pop((stamp.sec - AHEAD, stamp.nanosec), None):
                self.answers.append((1e-9 * (about["received_timestamp"] - sent[0]), sent[1]))

    def play(self, events: list[Event]) -> None:
        offset = time.perf_counter() - events[0].at
        for event in events:
            while (left := event.at + offset - time.perf_counter()) > 0:
                self._executor.spin_once(timeout_sec=left)
            self.send(event)

    def send(self, event: Event) -> None:
        if event.stamp:
            self._sent[event.stamp] = (time.time_ns(), self._tracking)
        (self._scans if event.stamp else self._tf).publish(event.data)

    def await_answer(self) -> None:
        end = time.perf_counter() + 1
        while self._sent and (left := end - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=left)
        self._sent.clear()

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self._process.pid}/task").glob("*/schedstat")
        return 1e-9 * sum(int(thread.read_text().split()[0]) for thread in threads)

    def memory(self, field: str = "VmRSS") -> str:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return f"{int(status.partition(field + ':')[2].split()[0]) / 1024:.0f} MB"


@contextmanager
def bench(command: list[str], mount: Transform, frame: str, grid: Grid) -> Iterator[Bench]:
    """Each in a domain of its own, where no trace of the last one lingers."""
    plan.isolate()
    rclpy.init()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            made = Bench(process, mount, frame, grid)
            yield made
            made.node.destroy_node()
        finally:
            process.terminate()
            rclpy.shutdown()


def localizers(start: Pose) -> dict[str, list[str]]:
    """Ours updates every 2 cm, so nav2_amcl runs both at its defaults and as often as that."""
    ours = plan.localization(initial_pose_values(start))[0].command()
    commands = {"`localizer`": ours}
    if prefix := get_packages_with_prefixes().get("nav2_amcl"):
        amcl = [f"{prefix}/lib/nav2_amcl/amcl", *ours[ours.index("--ros-args") :]]
        commands["nav2_amcl"] = amcl
        commands["nav2_amcl, every 2 cm"] = [*amcl, "-p", "update_min_d:=0.02", "-p", "update_min_a:=0.02"]
    return commands


def chosen(commands: dict[str, list[str]], given: argparse.Namespace) -> list[tuple[str, list[str]]]:
    return [(name, command) for name, command in commands.items() if any(word in name for word in given.nodes)]


def percentiles(answers: list[tuple[float, bool]]) -> list[str]:
    if not answers:
        return ["no answer"] * 2
    return [f"{1000 * delay:.2f} ms" for delay in np.percentile([delay for delay, _ in answers], [50, 99])]


def tracking(given: argparse.Namespace) -> Iterator[list[str]]:
    laser, bare = Laser(beams=BEAMS), [sys.executable, str(Path(__file__).with_name("bare_node.py"))]
    events, grid = office_drive(laser, WARM_UP + given.seconds), as_grid(load_map(shipped_file("maps", "office.yaml")))
    early, timed = ([event for event in events if (event.at < WARM_UP) == first] for first in (True, False))
    commands = {f"no work, {executor} executor": [*bare, executor] for executor in ("default", "events")}
    for name, command in chosen(commands | localizers(office.START), given):
        with bench(command, laser.mount, laser.frame, grid) as subject:
            subject.play(early)
            subject.await_answer()
            subject.answers, before = [], subject.cpu_seconds()
            subject.play(timed)
            busy = subject.cpu_seconds()
            subject.await_answer()
            resting = subject.cpu_seconds()
            time.sleep(3)
            shares = ((busy - before) / (timed[-1].at - timed[0].at), (subject.cpu_seconds() - resting) / 3)
            yield [
                name,
                f"{len(subject.answers):,} of {sum(bool(event.stamp) for event in timed):,}",
                *(f"{100 * share:.2f} %" for share in shares),
                *percentiles(subject.answers),
                subject.memory(),
            ]


def searching(given: argparse.Namespace) -> Iterator[list[str]]:
    """The delays are those of the scans that were sent while the node did not say `tracking`."""
    place = make_place("rooms", given.seed, max(25.0, 1.2 * given.seconds), beams=BEAMS, rate=40, reach=10.0)
    steps = [placed for _, placed in place.steps if placed.measurement.stamp < given.seconds]
    events = [odometry(placed.measurement.stamp, placed.odom_from_base) for placed in steps]
    events = sorted(events + [scan(placed.measurement) for placed in steps])
    for name, command in chosen(localizers(place.steps[0][0]), given):
        with bench(command, place.laser.mount, place.laser.frame, place.grid) as subject:
            before = subject.cpu_seconds()
            for _, part in groupby(events, lambda event: event.at // SEARCH_PERIOD):
                subject.search.call_async(Empty.Request())
                subject.play(list(part))
            share = (subject.cpu_seconds() - before) / given.seconds
            subject.await_answer()
            unsure = [answer for answer in subject.answers if not answer[1]]
            answered = f"{len(subject.answers):,} of {len(steps):,}"
            yield [name, answered, f"{len(unsure):,}", f"{share:.1%}", *percentiles(unsure), subject.memory("VmHWM")]


def recorded(folder: Path, given: argparse.Namespace) -> Iterator[list[str]]:
    """Each scan is sent when the last was answered, so that none is dropped."""
    map_path, start, scans = read_case(folder)
    grid = as_grid(load_map(map_path))
    for name, command in chosen(localizers(start), given):
        with bench(command, scans[0].base_from_sensor, scans[0].measurement.frame, grid) as subject:
            before, at_start = subject.cpu_seconds(), subject.memory()
            for placed in scans:
                subject.send(odometry(placed.measurement.stamp, placed.odom_from_base))
                subject.send(scan(placed.measurement))
                subject.await_answer()
            each = f"{1000 * (subject.cpu_seconds() - before) / len(scans):.2f} ms"
            answered = f"{len(subject.answers):,} of {len(scans):,}"
            yield [name, answered, each, *percentiles(subject.answers), at_start, subject.memory("VmHWM")]


def main() -> None:
    parts = ("tracking", "searching")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, nargs="*", help="folders with a case.yaml")
    parser.add_argument("--simulated", nargs="*", choices=parts, default=parts, help="which of these drives to run")
    parser.add_argument("--nodes", nargs="+", default=[""], help="only those with one of these words in their name")
    parser.add_argument("--seconds", type=float, default=30.0, help="of each simulated drive")
    parser.add_argument("--seed", type=int, default=0, help="of the floor that is searched")
    given = parser.parse_args()
    if not 1 <= given.seconds <= 600 or given.seed < 0:
        parser.error("--seconds must be from 1 to 600, and --seed 0 or more.")
    if "tracking" in given.simulated:
        header = ["node", "scans answered", "of a core", "with no input", *DELAYS, "memory"]
        print_table("Live, tracking", header, tracking(given))
    if "searching" in given.simulated:
        header = ["node", "scans answered", "while not sure", "of a core", *DELAYS, "peak memory"]
        print_table("Live, searching", header, searching(given))
    for case in given.cases:
        header = ["node", "scans answered", "CPU for a scan", *DELAYS, "memory at the start", "peak"]
        print_table(f"Live, on {case.name}", header, recorded(case, given))


if __name__ == "__main__":
    main()
