"""The live localizer's CPU, delay and memory, beside nav2_amcl and a node that does no work:

    live.py [--only-cases] [CASE...]

A simulated laser sends 1,081 beams at 40 Hz, and odometry comes at 50 Hz. Then each case's first run is played.
nav2_amcl is left out where it is not installed.
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rclpy
from ament_index_python.packages import get_packages_with_prefixes
from cases import read_case
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from table import print_table
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.sensors import Laser, Wheels

SECONDS, WARM_UP, TICK = 20.0, 4.0, 0.005
AHEAD = 1  # s by which a localizer stamps map -> odom after its scan
Events = list[tuple[float, LaserScan | TFMessage]]


def odometry(stamp: float, pose: Pose) -> TFMessage:
    return messages.tf_message(messages.time_message(stamp), [("odom", "base_footprint", Transform.from_pose(pose))])


def office_drive(laser: Laser) -> Events:
    """A scan is sent one sweep after its stamp, as drivers do."""
    rng, world, events = np.random.default_rng(0), office.world(), []
    path = follow(office.START, office.TOUR, period=TICK)
    for tick, (stamp, truth, pose) in enumerate(with_odometry(path, Wheels(), rng, TICK)):
        if tick % 4 == 0:
            events.append((stamp, odometry(stamp, pose)))
        if tick % 5 == 0:
            events.append((stamp + 5.1 * TICK, messages.scan_message(laser.measure(world, truth, stamp, rng))))
    return sorted((event for event in events if event[0] < SECONDS), key=lambda event: event[0])


class Bench:
    def __init__(self, process: subprocess.Popen, mount: Transform, frame: str, map_path: Path) -> None:
        self.node, self._process = rclpy.create_node("bench"), process
        self._tf = self.node.create_publisher(TFMessage, "/tf", messages.TF)
        self._scans = self.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        static = self.node.create_publisher(TFMessage, "/tf_static", messages.TF_STATIC)
        static.publish(messages.tf_message(messages.time_message(0), [("base_footprint", frame, mount)]))
        grid = messages.grid_message(Header(frame_id="map"), as_grid(load_map(map_path)))
        self.node.create_publisher(OccupancyGrid, "map", messages.LATCHED).publish(grid)
        self.node.create_subscription(TFMessage, "/tf", self._on_tf, messages.TF)
        self._sent: dict[tuple[int, int], float] = {}
        self.delays: list[float] = []
        while not self._scans.get_subscription_count():
            if process.poll() is not None:
                raise SystemExit(f"{process.args} has ended. Run it by hand to see why.")
            time.sleep(0.1)
        time.sleep(1)
        busy = -1.0
        while self.cpu_seconds() - busy > 0.05:  # it is still preparing the map
            busy = self.cpu_seconds()
            time.sleep(1)

    def _on_tf(self, message: TFMessage) -> None:
        link = message.transforms[0]
        stamp = (link.header.stamp.sec - AHEAD, link.header.stamp.nanosec)
        if link.child_frame_id == "odom" and (sent := self._sent.pop(stamp, None)):
            self.delays.append(time.perf_counter() - sent)

    def play(self, events: Events) -> None:
        offset = time.perf_counter() - events[0][0]
        for at, message in events:
            while (left := at + offset - time.perf_counter()) > 0:
                rclpy.spin_once(self.node, timeout_sec=left)
            self.send(message)

    def send(self, message: LaserScan | TFMessage) -> None:
        if isinstance(message, LaserScan):
            self._sent[message.header.stamp.sec, message.header.stamp.nanosec] = time.perf_counter()
        (self._scans if isinstance(message, LaserScan) else self._tf).publish(message)

    def await_answer(self) -> None:
        end = time.perf_counter() + 1
        while self._sent and (left := end - time.perf_counter()) > 0:
            rclpy.spin_once(self.node, timeout_sec=left)
        self._sent.clear()

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self._process.pid}/task").glob("*/schedstat")
        return 1e-9 * sum(int(thread.read_text().split()[0]) for thread in threads)

    def memory(self, field: str = "VmRSS") -> str:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return f"{int(status.partition(field + ':')[2].split()[0]) / 1024:.0f} MB"


@contextmanager
def bench(command: list[str], mount: Transform, frame: str, map_path: Path) -> Iterator[Bench]:
    """Each in a domain of its own, where no trace of the last one lingers."""
    plan.isolate()
    rclpy.init()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            made = Bench(process, mount, frame, map_path)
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


def percentiles(delays: list[float]) -> list[str]:
    return [f"{1000 * delay:.2f} ms" for delay in np.percentile(delays, [50, 99])]


def costs() -> Iterator[list[str]]:
    laser, bare = Laser(beams=1081), [sys.executable, str(Path(__file__).with_name("bare_node.py"))]
    events = office_drive(laser)
    commands = {
        "no work, default executor": [*bare, "default"],
        "no work, events executor": [*bare, "events"],
        **localizers(office.START),
    }
    for name, command in commands.items():
        with bench(command, laser.mount, laser.frame, shipped_file("maps", "office.yaml")) as subject:
            subject.play([event for event in events if event[0] < WARM_UP])
            subject.delays, before = [], subject.cpu_seconds()
            subject.play([event for event in events if event[0] >= WARM_UP])
            busy = subject.cpu_seconds()
            time.sleep(3)
            shares = ((busy - before) / (SECONDS - WARM_UP), (subject.cpu_seconds() - busy) / 3)
            yield [name, *(f"{100 * share:.2f} %" for share in shares), *percentiles(subject.delays), subject.memory()]


def recorded(folder: Path) -> Iterator[list[str]]:
    """Each scan is sent when the last was answered, so that none is dropped."""
    map_path, start, scans = read_case(folder)
    for name, command in localizers(start).items():
        with bench(command, scans[0].base_from_sensor, scans[0].measurement.frame, map_path) as subject:
            before, at_start = subject.cpu_seconds(), subject.memory()
            for placed in scans:
                subject.send(odometry(placed.measurement.stamp, placed.odom_from_base))
                subject.send(messages.scan_message(placed.measurement))
                subject.await_answer()
            each = f"{1000 * (subject.cpu_seconds() - before) / len(scans):.2f} ms"
            answered = f"{len(subject.delays):,} of {len(scans):,}"
            yield [name, answered, each, *percentiles(subject.delays), at_start, subject.memory("VmHWM")]


if __name__ == "__main__":
    delays = ["scan to tf, median", "99th percentile"]
    if "--only-cases" not in sys.argv:
        print_table("Live", ["node", "of a core", "with no input", *delays, "memory"], costs())
    for case in (Path(word) for word in sys.argv[1:] if word != "--only-cases"):
        header = ["node", "scans answered", "CPU for a scan", *delays, "memory at the start", "peak"]
        print_table(f"Live, on {case.name}", header, recorded(case))
