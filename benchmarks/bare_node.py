"""A node that only receives and publishes the localizer's messages, for live.py: bare_node.py default|events."""

import sys
from itertools import count

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
node = rclpy.create_node("bare")
links = node.create_publisher(TFMessage, "/tf", 100)
poses = node.create_publisher(
    PoseWithCovarianceStamped, "amcl_pose", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
)
scans = count()


def on_scan(scan: LaserScan) -> None:
    scan.header.stamp.sec += 1  # as transform_tolerance does
    header = Header(stamp=scan.header.stamp, frame_id="map")
    links.publish(TFMessage(transforms=[TransformStamped(header=header, child_frame_id="odom")]))
    if next(scans) % 2:  # at this speed, the localizer updates at every second scan
        poses.publish(PoseWithCovarianceStamped(header=header))


node.create_subscription(TFMessage, "/tf", lambda _: None, 100)
node.create_subscription(LaserScan, "scan", on_scan, qos_profile_sensor_data)
if sys.argv[1] == "events":
    from rclpy.experimental import EventsExecutor

    executor = EventsExecutor()
else:
    executor = SingleThreadedExecutor()
executor.add_node(node)
while True:  # the events executor of some releases hears nothing in spin()
    executor.spin_once(timeout_sec=0.2)
