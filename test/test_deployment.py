"""The suite as two robots at once, on two hosts, and with each node killed in turn."""

import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack

import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String

from estimator_nodes.localization.saved_pose import load_pose
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.simulation import office
from estimator_nodes.tools.processes import running

from support import OFFICE, OFFICE_DOORS, OFFICE_GRAPH

SEND_GOAL = """
import rclpy, time
from geometry_msgs.msg import PoseStamped
rclpy.init()
goal, publisher = PoseStamped(), (node := rclpy.create_node("user")).create_publisher(PoseStamped, "goal_pose", 1)
goal.header.frame_id, goal.pose.position.x, goal.pose.position.y = "map", 10.0, 6.0
while not publisher.get_subscription_count():
    time.sleep(0.1)
time.sleep(1)
publisher.publish(goal)
time.sleep(1)
"""


def plans(namespace, x, arm=False, **values):
    values |= {"map_file": str(OFFICE), "graph_file": str(OFFICE_GRAPH), "doors_file": str(OFFICE_DOORS) * arm}
    values |= {"set_initial_pose": "saved_pose_filepath" not in values, "initial_pose.x": x, "initial_pose.y": 6.0}
    simulator = plan.simulation({"start": f"{x} 6 0", "people": False, "doors": arm}, namespace)
    return simulator + plan.robot(values, camera=False, arm=arm, namespace=namespace, use_sim_time=True)


def go(ros, namespace, states, x):
    goal = PoseStamped(header=messages.Header(frame_id="map"), pose=messages.pose_message((x, 6, 0)))
    ros.publish(f"/{namespace}/goal_pose", goal)
    return lambda: states and states[-1].data == f"arrived: at ({x:.2f}, 6.00)"


def test_two_robots_in_namespaces_keep_apart(ros, monkeypatch):
    """Each has a simulator, and so a clock, of its own."""
    monkeypatch.setattr(plan, "TF_REMAPPINGS", (*plan.TF_REMAPPINGS, ("/clock", "clock")))
    robots = {f"{ros.namespace}/one": 9.0, f"{ros.namespace}/two": 16.0}
    with ExitStack() as stack, ros.log_path.open("a") as log:
        states, truths = {}, {}
        for name, x in robots.items():
            stack.enter_context(running(plans(name, x)[:-1], log))
            states[name] = ros.listen(String, f"/{name}/navigation_state", messages.LATCHED)
            truths[name] = ros.listen(PoseStamped, f"/{name}/ground_truth")
        ros.wait(lambda: all(states.values()))
        arrivals = [go(ros, name, states[name], x + 1) for name, x in robots.items()]
        ros.wait(lambda: all(arrived() for arrived in arrivals))
        assert [truths[name][-1].pose.position.x for name in robots] == pytest.approx([10, 17], abs=0.1)


def test_each_node_recovers_from_being_killed(ros, tmp_path):
    pytest.importorskip("mujoco")
    from estimator_nodes.localization.saved_pose import save_pose

    saved, x = tmp_path / "pose.yaml", 12.0
    save_pose(saved, (x, 6, 0), office.grid().fingerprint)
    planned = plans(ros.namespace, x, arm=True, saved_pose_filepath=str(saved))
    states = ros.listen(String, "navigation_state", messages.LATCHED)
    with ExitStack() as stack, ros.log_path.open("a") as log:
        processes = stack.enter_context(running(planned, log))
        ros.wait_for_finding("idle: no goal")
        for node in planned[1:]:
            processes[node.executable].kill()
            assert load_pose(saved, office.grid().fingerprint).x == pytest.approx(x, abs=0.4)
            stack.enter_context(running([node], log))
            if node.executable == "navigator":
                states.clear()
                ros.wait(lambda: states and states[-1].data == "idle: no goal")
            ros.wait(go(ros, ros.namespace, states, x := x + 0.3))
        for text in ("idle", "connected"):
            ros.wait_for_finding(text)


@pytest.fixture
def hosts():
    """Two network namespaces, joined to each other and to nothing else."""
    names = [f"host{k}{uuid.uuid4().hex[:6]}" for k in "ab"]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("network namespaces need iproute2, and root")
    try:
        commands = [f"netns add {names[1]}", f"link add lan netns {names[0]} type veth peer name lan netns {names[1]}"]
        for number, name in enumerate(names, 1):
            inside = [f"address add 192.0.2.{number}/24 dev lan", "link set lan up", "link set lo up"]
            commands += [f"-n {name} {command}" for command in (*inside, "route add 224.0.0.0/4 dev lan")]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_the_suite_runs_across_two_hosts(hosts, tmp_path):
    """The robot's own computer has the sensors and the base. Shared memory is off, as it would bypass the network."""
    env = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    env.pop("ROS_LOCALHOST_ONLY", None)
    path, processes = tmp_path / "nodes.log", []

    def wait_for(text):
        end = time.monotonic() + 60
        while text not in path.read_text():
            assert time.monotonic() < end, path.read_text()
            time.sleep(0.2)

    with path.open("w") as log:
        try:
            for node in plans("", 9.0):
                host = hosts[node.executable not in ("simulator", "laser_filter")]
                processes.append(subprocess.Popen([*host, *node.command()], stdout=log, stderr=log, env=env))
            wait_for("idle: no goal")
            processes.append(subprocess.Popen([*hosts[0], sys.executable, "-c", SEND_GOAL], env=env))
            wait_for("arrived: at (10.00, 6.00)")
        finally:
            for process in processes:
                process.terminate()
                process.wait()
    assert "Traceback" not in path.read_text()
