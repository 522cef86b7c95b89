"""Missions on the real nodes, while one node after another is killed at a random moment and started again."""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String

from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.missions.day import read_day
from estimator_nodes.missions.journal import reading
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.tools.processes import running

PLACES = ("lobby", "laboratory")
MISSIONS = f"version: 1\nmissions: {{round: {{steps: [{{go: {PLACES[0]}}}, {{wait: 2}}, {{go: {PLACES[1]}}}]}}}}"
QUEUED, PATIENCE = 20, 600.0  # missions; and s for those that are left after the last kill


def plans_in(folder: Path) -> list[plan.NodePlan]:
    (folder / "missions.yaml").write_text(MISSIONS)
    values = {
        "missions_file": str(folder / "missions.yaml"),
        "journal_file": str(folder / "journal.sqlite"),
        "saved_pose_filepath": str(folder / "pose.yaml"),
        "map_file": str(shipped_file("maps", "office.yaml")),
        "graph_file": str(shipped_file("maps", "office.graph.yaml")),
    }
    world = {"start": " ".join(map(str, office.START)), "time_scale": 4.0, "people": False}
    return plan.robot(
        values | initial_pose_values(office.START), camera=False, arm=False, simulator=world, use_sim_time=True
    )


def measure(folder: Path, kills: int, seed: int) -> dict[str, object]:
    rng, plans, killed = np.random.default_rng(seed), plans_in(folder), Counter[str]()
    node, way = rclpy.create_node("referee"), []
    node.create_subscription(PoseStamped, "ground_truth", lambda at: way.append(at.pose.position), 100)
    start = node.create_publisher(String, "start_mission", 100)

    def wait(seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            rclpy.spin_once(node, timeout_sec=left)

    def told(kind: str) -> list[str]:
        with reading(folder / "journal.sqlite") as reader:
            events = [one for day in reversed(reader.days()) for one in read_day(reader, day).events]
        return [one.data.get("outcome", one.text) for one in events if one.kind == kind]

    with ExitStack() as stack:
        log = stack.enter_context((folder / "nodes.log").open("w"))
        processes: dict[str, subprocess.Popen[bytes]] = stack.enter_context(running(plans, log))
        while not start.get_subscription_count():
            wait(3)
        for _ in range(QUEUED):
            start.publish(String(data="round"))
        for _ in range(kills):
            wait(rng.uniform(3, 9))
            victim = rng.choice([k for k, one in enumerate(plans) if one.executable != "simulator"])
            processes[name := plans[victim].executable].kill()
            processes[name].wait()
            processes |= stack.enter_context(running([plans[victim]], log))
            killed[name] += 1
        left, end = QUEUED - len(told("task")), time.monotonic() + PATIENCE
        while len(told("task")) < QUEUED and time.monotonic() < end:
            wait(2)
    near = [
        name
        for at in way
        for name in PLACES
        if np.hypot(at.x - office.PLACES[name].x, at.y - office.PLACES[name].y) < 0.15
    ]
    return {
        "killed": killed,
        "queued": len(told("queued")),
        "left_at_the_last_kill": left,
        "tasks": Counter(told("task")),
        "journal_has_each_step_once": told("place") == [*PLACES] * QUEUED,
        "true_visits": sum(one != before for before, one in zip(["", *near], near, strict=False)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    plan.isolate()
    rclpy.init()
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(measure(Path(scratch), given.kills, given.seed)))
