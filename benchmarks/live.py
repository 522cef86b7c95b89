"""The live localizer's CPU, delay and memory, beside a node that does no work: live.py [CASE].

A simulated laser sends 1,081 beams at 40 Hz, and odometry comes at 50 Hz. A case's first run is then played for memory.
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
from cases import read_case
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from table import print_table
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.sensors import Laser, Wheels

SECONDS, WARM_UP, TICK = 20.0, 4.0, 0.005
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
    def __init__(self, process: subprocess.Popen, mount: Transform) -> None:
        self.node, self._process = rclpy.create_node("bench"), process
        self._tf = self.node.create_publisher(TFMessage, "/tf", messages.TF)
        self._scans = self.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        static = self.node.create_publisher(TFMessage, "/tf_static", messages.TF_STATIC)
        static.publish(messages.tf_message(messages.time_message(0), [("base_footprint", "laser", mount)]))
        self.node.create_subscription(TFMessage, "/tf", self._on_tf, messages.TF)
        self._sent: dict[float, float] = {}
        self.delays: list[float] = []
        while not self._scans.get_subscription_count():
            if process.poll() is not None:
                raise SystemExit(f"{process.args} has ended. Run it by hand to see why.")
            time.sleep(0.1)
        time.sleep(1)

    def _on_tf(self, message: TFMessage) -> None:
        link = message.transforms[0]
        if link.child_frame_id == "odom" and (sent := self._sent.pop(stamp_seconds(link.header.stamp), None)):
            self.delays.append(time.perf_counter() - sent)

    def play(self, events: Events) -> None:
        offset = time.perf_counter() - events[0][0]
        for at, message in events:
            while (left := at + offset - time.perf_counter()) > 0:
                rclpy.spin_once(self.node, timeout_sec=left)
            if isinstance(message, LaserScan):
                self._sent[stamp_seconds(message.header.stamp)] = time.perf_counter()
            (self._scans if isinstance(message, LaserScan) else self._tf).publish(message)

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self._process.pid}/task").glob("*/schedstat")
        return 1e-9 * sum(int(thread.read_text().split()[0]) for thread in threads)

    def memory(self, field: str = "VmRSS") -> str:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return f"{int(status.partition(field + ':')[2].split()[0]) / 1024:.0f} MB"


@contextmanager
def bench(command: list[str], mount: Transform) -> Iterator[Bench]:
    """Each in a domain of its own, where no trace of the last one lingers."""
    plan.isolate()
    rclpy.init()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            made = Bench(process, mount)
            yield made
            made.node.destroy_node()
        finally:
            process.terminate()
            rclpy.shutdown()


def localizer(map_path: Path, start: Pose) -> list[str]:
    values = {"map_file": str(map_path), "transform_tolerance": 0.0} | initial_pose_values(start)
    return plan.localization(values)[0].command()


def costs() -> Iterator[list[str]]:
    laser, bare = Laser(beams=1081), [sys.executable, str(Path(__file__).with_name("bare_node.py"))]
    events = office_drive(laser)
    commands = {
        "no work, default executor": [*bare, "default"],
        "no work, events executor": [*bare, "events"],
        "`localizer`": localizer(shipped_file("maps", "office.yaml"), office.START),
    }
    for name, command in commands.items():
        with bench(command, laser.mount) as subject:
            subject.play([event for event in events if event[0] < WARM_UP])
            subject.delays, before = [], subject.cpu_seconds()
            subject.play([event for event in events if event[0] >= WARM_UP])
            busy = subject.cpu_seconds()
            time.sleep(3)
            shares = ((busy - before) / (SECONDS - WARM_UP), (subject.cpu_seconds() - busy) / 3)
            delays = [f"{1000 * delay:.2f} ms" for delay in np.percentile(subject.delays, [50, 99])]
            yield [name, *(f"{100 * share:.2f} %" for share in shares), *delays, subject.memory()]


def memory(folder: Path) -> Iterator[list[str]]:
    """At 250 scans a second."""
    map_path, start, scans = read_case(folder)
    with bench(localizer(map_path, start), scans[0].base_from_sensor) as subject:
        for part in np.array_split(np.arange(len(scans)), 4):
            events: Events = []
            for index in part.tolist():
                scan, pose = scans[index][:2]
                events += [(index / 250, odometry(scan.stamp, pose)), (index / 250, messages.scan_message(scan))]
            subject.play(events)
            yield [f"{part[-1] + 1:,}", subject.memory(), subject.memory("VmHWM")]


if __name__ == "__main__":
    header = ["node", "of a core", "with no input", "scan to tf, median", "99th percentile", "memory"]
    print_table("Live", header, costs())
    for case in map(Path, sys.argv[1:]):
        print_table(f"Live, on {case.name}", ["scans", "memory", "peak"], memory(case))
