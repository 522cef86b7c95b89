"""The `simulator` node: a robot that tours the office. It owns /clock, so other nodes need use_sim_time."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import CameraInfo, Image, LaserScan
from std_msgs.msg import Empty, Header
from tf2_msgs.msg import TFMessage

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes import messages
from estimator_nodes.nodes.runtime import NodeParameters, Subscriptions, spin
from estimator_nodes.perception.settings import DEPTH_TOPIC
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import PERIOD, follow, with_odometry
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, Wheels
from estimator_nodes.simulation.settings import SimulatorParameters


def _refuse_change(_: SimulatorParameters) -> None:
    raise EstimatorError("the simulator reads its parameters at start only. Restart it.")


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("simulator")
        parameters = NodeParameters(self, SimulatorParameters(), _refuse_change).value
        self._waiting = bool(parameters.wait_for_pose)
        self._rng = np.random.default_rng(parameters.random_seed)
        self._world = office.world()
        self._laser = HOKUYO_URG if parameters.laser == "hokuyo" else Laser()
        self._camera = Kinect(parameters.camera_width) if parameters.camera_width else None
        path = follow(office.START, chain.from_iterable(repeat(office.TOUR, parameters.laps)))
        self._moments = with_odometry(self._rest_around(path), Wheels(), self._rng)

        self._time = self.create_publisher(ClockMessage, "/clock", 10)
        self._tf = self.create_publisher(TFMessage, "/tf", messages.TF)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._scan = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._image = self.create_publisher(Image, DEPTH_TOPIC, 2)
        self._info = self.create_publisher(CameraInfo, "camera/depth/camera_info", 2)
        self._truth = self.create_publisher(PoseStamped, "ground_truth", 100)
        self._finished = self.create_publisher(Empty, "tour_finished", messages.LATCHED)
        Subscriptions(self).replace(
            [(PoseWithCovarianceStamped, parameters.wait_for_pose, self._on_pose, messages.LATCHED)]
        )
        self._tf_static = self.create_publisher(TFMessage, "/tf_static", messages.TF_STATIC)
        mounts = [("base_footprint", sensor.frame, sensor.mount) for sensor in (self._laser, self._camera) if sensor]
        self._tf_static.publish(messages.tf_message(messages.time_message(0), mounts))
        self.create_timer(PERIOD / parameters.time_scale, self._step, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _on_pose(self, _: PoseWithCovarianceStamped) -> None:
        self._waiting = False

    def _rest_around(self, path: Iterable[Pose]) -> Iterator[Pose]:
        pose = office.START
        while self._waiting:
            yield pose
        for pose in path:
            yield pose
        self._finished.publish(Empty())
        yield from repeat(pose)

    def _step(self) -> None:
        moment = next(self._moments)
        stamp = messages.time_message(moment.stamp)
        self._time.publish(ClockMessage(clock=stamp))
        self._tf.publish(
            messages.tf_message(stamp, [("odom", "base_footprint", Transform.from_pose(moment.odom_from_base))])
        )
        odometry = Odometry(header=Header(stamp=stamp, frame_id="odom"), child_frame_id="base_footprint")
        odometry.pose.pose = messages.pose_message(moment.odom_from_base)
        self._odometry.publish(odometry)
        self._truth.publish(
            PoseStamped(header=Header(stamp=stamp, frame_id="map"), pose=messages.pose_message(moment.truth))
        )
        self._scan.publish(
            messages.scan_message(self._laser.measure(self._world, moment.truth, moment.stamp, self._rng))
        )
        if self._camera is not None:
            image, info = messages.depth_messages(
                self._camera.measure(self._world, moment.truth, moment.stamp, self._rng)
            )
            self._info.publish(info)
            self._image.publish(image)


def main(arguments: list[str] | None = None) -> int:
    return spin(SimulatorNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
