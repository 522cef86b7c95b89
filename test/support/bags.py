"""Writing bags of simulated drives."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.tools.trajectory import tum_line


class BagWriter:
    """`kind` is sqlite3, mcap or ros1."""

    def __init__(self, path, kind="mcap", compressed=False):
        self.ros1 = kind == "ros1"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        if self.ros1:
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
            )
            self.writer = rosbag1.Writer(path)
        else:
            self.writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        if compressed and self.ros1:
            self.writer.set_compression(rosbag1.Writer.CompressionFormat.LZ4)
        elif compressed:
            self.writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        self.connections = {}

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self.ros1, time, frame)

    def write(self, topic, recorded, message):
        name = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, name, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], round(recorded * 1e9), serialize(message, name))

    def transform(self, topic, stamp, parent, child, transform, delay=0.0):
        fields = (
            self.make("geometry_msgs/Vector3", *transform[:3]),
            self.make("geometry_msgs/Quaternion", *transform[3:]),
        )
        link = self.make(
            "geometry_msgs/TransformStamped",
            self.header(stamp, parent),
            child,
            self.make("geometry_msgs/Transform", *fields),
        )
        self.write(topic, stamp + delay, self.make("tf2_msgs/TFMessage", [link]))

    def odometry(self, topic, stamp, parent, child, transform):
        pose = self.make(
            "geometry_msgs/Pose",
            self.make("geometry_msgs/Point", *transform[:3]),
            self.make("geometry_msgs/Quaternion", *transform[3:]),
        )
        zero = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.make(
            "geometry_msgs/TwistWithCovariance", self.make("geometry_msgs/Twist", zero, zero), np.zeros(36)
        )
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        self.write(topic, stamp, self.make("nav_msgs/Odometry", self.header(stamp, parent), child, pose, twist))

    def scan(self, topic, scan, frame, recorded=None):
        angles = scan.angle_min, scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1), scan.angle_increment
        limits = scan.time_increment, 0.1, scan.range_min, scan.range_max
        header = self.header(scan.stamp, frame)
        self.write(
            topic,
            scan.stamp if recorded is None else recorded,
            self.make("sensor_msgs/LaserScan", header, *angles, *limits, scan.ranges, np.zeros(0, np.float32)),
        )

    def depth(self, topic, image):
        header, (height, width), camera = self.header(image.stamp, image.frame), image.pixels.shape, image.intrinsics
        matrix = np.array([camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1.0])
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        info = self.make(
            "sensor_msgs/CameraInfo",
            header,
            height,
            width,
            "",
            np.zeros(0),
            matrix,
            np.zeros(9),
            np.zeros(12),
            0,
            0,
            roi,
        )
        self.write(topic.rpartition("/")[0] + "/camera_info", image.stamp, info)
        data = image.pixels.view(np.uint8).ravel()
        self.write(
            topic, image.stamp, self.make("sensor_msgs/Image", header, height, width, "16UC1", 0, 2 * width, data)
        )


def write_drive(
    path,
    steps,
    kind="mcap",
    scan_topics=("/scan",),
    frames=("odom", "base_footprint", "laser"),
    odometry="/tf",
    delay=0.0,
    depth_topic=None,
    compressed=False,
):
    odom, base, laser = frames
    with BagWriter(path, kind, compressed) as bag:
        bag.transform("/tf_static", 0.0, base, laser, steps[0][1].base_from_sensor)
        for _, placed in steps:
            if isinstance(placed.measurement, DepthImage):
                bag.transform("/tf_static", 0.0, base, placed.measurement.frame, placed.base_from_sensor)
                bag.depth(depth_topic, placed.measurement)
                continue
            link = (placed.measurement.stamp, odom, base, Transform.from_pose(placed.odom_from_base))
            if odometry == "/tf":
                bag.transform("/tf", *link, delay)
            elif odometry:
                bag.odometry(odometry, *link)
            for topic in scan_topics:
                bag.scan(topic, placed.measurement, laser)
    return path


def write_truth(path, steps):
    path.write_text("".join(tum_line(placed.measurement.stamp, truth) for truth, placed in steps))
    return path
