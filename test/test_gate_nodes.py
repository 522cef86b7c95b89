"""The safety gate's wiring, in real processes: clocks, limits from Nav2's sections, and the handover at a door."""

import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped, Twist
from rcl_interfaces.srv import GetParameters
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.nodes.common import handover, messages
from estimator_nodes.perception.beams import read_beams
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import World

from support import OFFICE_GRAPH

WORLD, HERE, RNG = World(office.walls()), Pose(9, 6, 0), np.random.default_rng(0)


def test_a_clock_that_stands_or_steps_back_and_wheels_that_disagree_stop_the_base(ros):
    """The test stands in for the base, the laser and the localizer, and owns the clock."""
    ros.start("laser_filter", use_sim_time=True)
    ros.start("navigator", graph_file=str(OFFICE_GRAPH), use_camera=False, use_sim_time=True, stale_after=0.5)
    causes, commands = ros.listen(String, "safety_state", messages.LATCHED), ros.listen(Twist, "cmd_vel")
    laser, robot = Laser(), {"time": 1000.0, "odometry": Pose()}
    ros.send_mount(laser.frame, laser.mount)
    ros.publish("localization_state", String(data="tracking"), messages.LATCHED)

    def tick():
        robot["time"] += 0.05
        robot["odometry"] @= Pose(0.05 * commands[-1].linear.x) if commands else Pose()
        stamp, odometry = messages.time_message(robot["time"]), robot["odometry"]
        links = [("odom", "base_footprint", Transform.from_pose(odometry)), ("map", "odom", Transform.from_pose(HERE))]
        ros.publish("/clock", Clock(clock=stamp))
        ros.publish("tf", messages.tf_message(stamp, links))
        scan = laser.measure(WORLD, HERE @ odometry, robot["time"], RNG)
        ros.publish("scan", messages.scan_message(scan), qos_profile_sensor_data)

    def drives():
        ros.wait(lambda: commands and commands[-1].linear.x > 0.15, tick, 0.04)

    def stops(cause, meanwhile=tick):
        causes.clear()
        ros.wait(lambda: cause in [one.data for one in causes] and not commands[-1].linear.x, meanwhile, 0.04)

    ros.wait(lambda: causes and causes[-1].data == "clear", tick, 0.04)
    ros.publish("goal_pose", PoseStamped(header=Header(frame_id="map"), pose=messages.pose_message((18, 6, 0))))
    drives()
    stops("clock", lambda: None)
    drives()
    robot["time"] -= 5
    stops("clock")
    drives()
    ros.publish("wheel_state", String(data="disagree"), messages.LATCHED)
    stops("wheels_disagree")


def test_a_navigator_that_gets_nav2s_file_from_ros_takes_its_limits_and_logs_their_source(ros, tmp_path):
    (tmp_path / "nav2.yaml").write_text(
        "controller_server: {ros__parameters: {FollowPath: {max_vel_x: 0.3}}}\n"
        "local_costmap: {local_costmap: {ros__parameters: {robot_radius: 0.45}}}\n"
    )
    given = ["-r", f"__ns:=/{ros.namespace}", "--params-file", tmp_path / "nav2.yaml", "-p", "max_speed:=0.5"]
    with ros.log_path.open("a") as log:
        node = subprocess.Popen(
            [sys.executable, "-m", "estimator_nodes.nodes.navigator", "--ros-args", *given], stderr=log
        )
    try:
        values = ros.call(GetParameters, "navigator/get_parameters", names=["max_speed", "robot_radius"]).values
    finally:
        node.terminate()
        node.wait(30)
    assert [value.double_value for value in values] == [0.3, 0.45]
    assert "robot_radius is 0.45 m, from robot_radius of local_costmap" in ros.log and "safer than our own" in ros.log


def test_beams_come_only_once_every_laser_has_spoken_and_a_contradiction_is_reported(ros):
    ros.start("laser_filter", extra_scan_topics=["rear"])
    laser, beams, points = Laser(), ros.listen(PointCloud2, "laser_beams"), ros.listen(PointCloud2, "laser_points")
    ros.send_mount(laser.frame, laser.mount)
    message = messages.scan_message(laser.measure(WORLD, HERE, 5.0, RNG))
    message.ranges[180], message.angle_max = -np.inf, 3.0

    def send(*topics):
        return lambda: [ros.publish(topic, message, qos_profile_sensor_data) for topic in topics]

    ros.wait(lambda: len(points) > 10, send("scan"))
    assert not beams
    ros.wait_for_finding("span 180°, but angle_min to angle_max is 262°", send("scan", "rear"))
    read = read_beams(ros.wait(lambda: beams, send("scan"))[-1])
    assert len(read.points) == points[-1].width and read.too_close == pytest.approx(np.array([(0.18, 0)]), abs=1e-3)


def test_the_handover_at_a_door_survives_its_messages_and_a_malformed_one_counts_for_nothing():
    request, report = DoorRequest("a1", "1.10", (1.5, -2.0), hold=True), DoorReport("a1", Outcome.OPEN, "done", False)
    assert handover.request_from(handover.request_message(request)) == request
    assert handover.report_from(handover.report_message(report)) == report
    spoilt = handover.request_message(request._replace(towards=(np.nan, 0.0))).data
    for text in ("", "[]", '{"ticket": 1}', spoilt, handover.report_message(report).data.replace("open", "ajar")):
        assert handover.request_from(String(data=text)) is handover.report_from(String(data=text)) is None
