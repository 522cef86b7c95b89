"""Sends the real nodes from goal to goal in Gazebo, and referees."""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import rclpy
from gazebo_relay import Relay
from gazebo_transport import Transport
from gazebo_world import assemble
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Header, String

from estimator_nodes.evaluation.map_trials import Site
from estimator_nodes.evaluation.metrics import rigid_alignment, rms
from estimator_nodes.evaluation.picture import draw_errand
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.entry import end_with_parent
from estimator_nodes.parameters import with_known
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.tools.processes import running

_SUCCEEDED, _TOLERANCE = 4, 0.1  # the action's status, and m
_LENGTHS = (2.0, 8.0)  # m of the shortest way to the next goal
_SILENCE = 120.0  # s of wall time for which Gazebo's clock may stand


@contextmanager
def _server(given: argparse.Namespace, world: Path, log: IO[str]) -> Iterator[None]:
    prefix, paths = given.gazebo.resolve(), os.pathsep.join(str(path.resolve()) for path in given.resources)
    variables = {name: value for name, value in os.environ.items() if name not in ("LD_LIBRARY_PATH", "PYTHONPATH")}
    variables |= {"GZ_SIM_RESOURCE_PATH": paths, "PATH": f"{prefix}/bin:{variables['PATH']}", "LP_NUM_THREADS": "0"}
    variables |= {"CONDA_PREFIX": str(prefix), "OGRE2_RESOURCE_PATH": f"{prefix}/lib/OGRE-Next"}
    command = [prefix / "bin" / "gz", "sim", "-s", "-r", "--headless-rendering", "--seed", str(given.seed), world]
    with subprocess.Popen(command, env=variables, stdout=log, stderr=log, preexec_fn=end_with_parent) as process:
        try:
            yield
        finally:
            process.kill()


class Referee:
    """`poses` has rows of time, x, y and yaw, as the localizer publishes them."""

    def __init__(self, node: Any, relay: Relay) -> None:
        self._relay, self._executor, self.state = relay, SingleThreadedExecutor(), ""
        self._executor.add_node(node)
        self._action = ActionClient(node, NavigateToPose, "navigate_to_pose")
        self.poses: list[tuple[float, ...]] = []
        self.stops: list[str] = []
        node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, 100)
        node.create_subscription(String, "localization_state", self._on_state, messages.LATCHED)
        node.create_subscription(String, "safety_state", lambda state: self.stops.append(state.data), messages.LATCHED)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.poses.append((stamp_seconds(message.header.stamp), *messages.estimate_from(message)[0]))

    def _on_state(self, message: String) -> None:
        self.state = message.data

    def wait(self, done: Callable[[], bool], seconds: float) -> bool:
        """In simulated time."""
        end, last, ticked_at = self._relay.now + seconds, self._relay.now, time.monotonic()
        while not done() and self._relay.now < end:
            self._executor.spin_once(timeout_sec=0.1)
            if self._relay.now != last:
                last, ticked_at = self._relay.now, time.monotonic()
            elif time.monotonic() - ticked_at > _SILENCE:
                raise SystemExit("Gazebo's clock stands still. Read gazebo.log.")
        return done()

    def is_ready(self) -> bool:
        return self.state == "tracking" and self._action.server_is_ready()

    def errand(self, goal: Pose, seconds: float) -> str:
        """Returns why the navigator has not arrived, or nothing."""
        target = PoseStamped(header=Header(frame_id="map"), pose=messages.pose_message(goal))
        sent = self._action.send_goal_async(NavigateToPose.Goal(pose=target))
        if not self.wait(sent.done, 10):
            return "no answer"
        if not self.wait((ended := sent.result().get_result_async()).done, seconds):
            sent.result().cancel_goal_async()
            self.wait(ended.done, 5)
            return "out of time"
        return "" if ended.result().status == _SUCCEEDED else ended.result().result.error_msg or "failed"


def _goals(site: Site, start: Pose, rng: np.random.Generator) -> Iterator[tuple[Pose, float]]:
    """Each with the length of the shortest way from the last."""
    floor = site.floor
    here = int(site.ends[np.hypot(*(floor.places[site.ends] - start[:2]).T).argmin()])
    while True:
        there = int(rng.choice(site.ends))
        if _LENGTHS[0] < (length := floor.shortest(site.passable, here, there)[0]) < _LENGTHS[1]:
            yield Pose(*floor.places[there].tolist(), rng.uniform(-math.pi, math.pi)), length
            here = there


def run(given: argparse.Namespace, gazebo: Transport) -> dict[str, Any]:
    out, start = given.out, Pose(*given.initial_pose or given.start)
    robot = assemble(given.world, given.robot, given.resources, Pose(*given.start), given.speed, out / "world.sdf")
    values = {"map_file": str(given.map.resolve()), **initial_pose_values(start)}
    plans = plan.robot(values, given.params, camera=given.camera, arm=False, use_sim_time=True)
    parameters = with_known(NavigatorParameters(), next(p for p in plans if p.executable == "navigator").parameters)
    site, errands = Site(given.map, parameters), []
    plan.isolate()
    with (
        (out / "gazebo.log").open("w") as server_log,
        (out / "nodes.log").open("w") as log,
        _server(given, out / "world.sdf", server_log),
        running(plans, log),
    ):
        rclpy.init()
        node = rclpy.create_node("gazebo_relay")
        relay = Relay(node, gazebo, robot, given.camera)
        referee = Referee(node, relay)
        try:
            if not referee.wait(referee.is_ready, 60):
                raise SystemExit(f"The localizer is {referee.state or 'silent'} after 60 s. Read nodes.log.")
            referee.wait(lambda: False, 3)
            goals = _goals(site, start, np.random.default_rng(given.seed))
            for number, (goal, length) in zip(range(given.goals), goals, strict=False):
                began = relay.now
                failure = referee.errand(goal, 60 + 10 * length)
                errands.append((goal, began, relay.now, failure))
                print(f"goal {number}: {length:.1f} m in {relay.now - began:.0f} s {failure}", flush=True)
        finally:
            gazebo.close()
    return _judge(errands, relay, referee, site, out)


def _judge(errands: list[Any], relay: Relay, referee: Referee, site: Site, out: Path) -> dict[str, Any]:
    truths, poses = np.array(relay.truths), np.array(referee.poses)
    truths[:, 3] = np.unwrap(truths[:, 3])

    def truth_at(times: Any) -> Any:
        return np.stack([np.interp(times, truths[:, 0], truths[:, k]) for k in (1, 2, 3)], axis=-1)

    map_from_world = rigid_alignment(truth_at(poses[:, 0])[:, :2], poses[:, 1:3])
    truths[:, 1:3], truths[:, 3] = map_from_world.apply(truths[:, 1:3]), truths[:, 3] + map_from_world.yaw
    errors = np.hypot(*(truth_at(poses[:, 0])[:, :2] - poses[:, 1:3]).T)
    np.savetxt(out / "truth.csv", truths, "%.4f", ",")
    np.savetxt(out / "poses.csv", poses, "%.4f", ",")
    misses, arrived, contacts = [], 0, 0
    for number, (goal, began, ended, failure) in enumerate(errands):
        touched = any(began < one <= ended for one in relay.contacts)
        miss = math.dist(truth_at(ended)[:2], goal[:2])
        misses += [] if failure else [miss]
        failure = "contact" if touched else failure or f"{miss:.2f} m from the goal" * (miss > _TOLERANCE)
        arrived, contacts = arrived + (not failure), contacts + touched
        if failure:
            track = truths[(truths[:, 0] >= began) & (truths[:, 0] <= ended + 0.1), 1:]
            (out / f"goal_{number}.png").write_bytes(draw_errand(site.grid, track, goal, site.shape, failure))
    summary = {
        "goals": len(errands),
        "arrived": arrived,
        "contacts": contacts,
        "rmse_cm": round(100 * rms(errors), 2),
        "worst_cm": round(100 * errors.max(), 1),
        "worst_arrival_cm": round(100 * max(misses, default=0.0), 1),
        "driven_m": round(np.hypot(*np.diff(truths[:, 1:3], axis=0).T).sum(), 1),
        "seconds": round(errands[-1][2] - errands[0][1]),
        "safety_states": {state: referee.stops.count(state) for state in sorted(set(referee.stops))},
    }
    (out / "summary.json").write_text(json.dumps(summary, indent=1))
    return summary
