"""The navigator's costs, and how soon the real nodes stop the robot when one of them is killed."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable

import numpy as np
from table import print_table

from estimator_nodes.evaluation.navigation_trials import make_trial, run_errand
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.shipped import shipped_file
from estimator_nodes.tools.processes import running

SCAN_PERIOD = 0.1  # s


def timed(work: Callable[..., object], times: list[float]) -> Callable[..., object]:
    def wrapper(*arguments: object) -> object:
        began = time.perf_counter()
        result = work(*arguments)
        times.append(1000 * (time.perf_counter() - began))
        return result

    return wrapper


def costs() -> None:
    steps, gate, scans, frames, policies = [], [], [], [], []
    for number in range(4):
        loop, goal = make_trial(np.random.default_rng(number))
        loop.navigator.step = timed(loop.navigator.step, steps)
        loop.navigator.gate.filter = timed(loop.navigator.gate.filter, gate)
        loop.navigator.hear_scan = timed(loop.navigator.hear_scan, scans)
        loop.navigator.costmap.add_camera = timed(loop.navigator.costmap.add_camera, frames)
        run_errand(loop, goal)
    side, rng = 317, np.random.default_rng(0)
    index = np.arange(side**2).reshape(side, side)
    pairs = [
        zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)
        for a, b in ((index[:-1], index[1:]), (index.T[:-1], index.T[1:]))
    ]
    vertices = 3.0 * np.indices((side, side)).reshape(2, -1).T + rng.uniform(-1, 1, (side**2, 2))
    planner = GraphPlanner(Graph(vertices, [Edge(*pair) for way in pairs for pair in way]), BaseParameters(), 3.0)
    for goal in rng.uniform(0, 900, (20, 2)).tolist():
        timed(planner.policy, policies)(tuple(goal))
    named = {
        "a control step": steps,
        "of that, the safety gate": gate,
        "taking in a scan": scans,
        "remembering a depth frame": frames,
        f"a policy for {side**2:,} vertices": policies,
    }
    rows = [[name, *(f"{value:.2f} ms" for value in np.percentile(times, [50, 99]))] for name, times in named.items()]
    print_table("Costs", ["work", "median", "99th percentile"], rows)


def stopping() -> None:
    """All times are the simulator's, at real speed. The robot drives down the corridor at full speed."""
    import rclpy
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
    from sensor_msgs.msg import PointCloud2
    from std_msgs.msg import String

    from estimator_nodes.perception.feed import stamp_seconds

    plan.isolate()
    stamped = {"enable_stamped_cmd_vel": True}
    files = {"map_file": "office.yaml", "graph_file": "office.graph.yaml"}
    values = {name: str(shipped_file("maps", file)) for name, file in files.items()}
    sources = {
        "laser_filter": (PointCloud2, "laser_points"),
        "depth_filter": (PointCloud2, "obstacles"),
        "localizer": (PoseWithCovarianceStamped, "amcl_pose"),
    }
    rows = []
    rclpy.init()
    for victim, source in sources.items():
        start = {"set_initial_pose": True, "initial_pose.x": 7.5, "initial_pose.y": 6.0}
        plans = plan.simulation({"start": "7.5 6 0", "people": False, "camera_width": 160, **stamped}, victim)
        plans += plan.robot(values | stamped | start, namespace=victim, use_sim_time=True)
        node, last, commands, truths = rclpy.create_node("watch", namespace=victim), [], [], []
        node.create_subscription(*source, last.append, 10)
        node.create_subscription(TwistStamped, "cmd_vel", commands.append, 10)
        node.create_subscription(PoseStamped, "ground_truth", truths.append, 10)
        goal = node.create_publisher(String, "goal_place", 10)
        with running(plans, subprocess.DEVNULL) as processes:
            while not commands or commands[-1].twist.linear.x < 0.7:
                if not commands:
                    goal.publish(String(data="store"))
                rclpy.spin_once(node, timeout_sec=0.1)
            processes[victim].kill()
            while len({truth.pose.position.x for truth in truths[-3:]}) > 1:
                rclpy.spin_once(node, timeout_sec=0.1)
        missed = stamp_seconds(last[-1].header.stamp) + SCAN_PERIOD
        later = [command for command in commands if stamp_seconds(command.header.stamp) > missed]
        zero = next(command for command in later if command.twist.linear.x == 0)
        times = [stamp_seconds(message.header.stamp) - missed for message in (zero, truths[-3])]
        rows.append([victim, *(f"{seconds:.2f} s" for seconds in times)])
        node.destroy_node()
    print_table("From the first missed message", ["killed", "to the zero command", "to standstill"], rows)


if __name__ == "__main__":
    costs()
    stopping()
