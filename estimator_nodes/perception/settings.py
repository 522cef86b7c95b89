"""The parameters of the two filter nodes."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception.depth import DepthParameters
from estimator_nodes.perception.depth_image import COMPRESSED
from estimator_nodes.perception.feed import FrameParameters
from estimator_nodes.perception.laser import LaserParameters

DEPTH_TOPIC = "camera/depth/image_raw"
LASER_POINTS_TOPIC, LASER_BEAMS_TOPIC, WALLS_TOPIC = "laser_points", "laser_beams", "walls"
OBSTACLES_TOPIC, VIEW_TOPIC, RAYS_TOPIC = "obstacles", "camera_view", "camera_rays"
IMAGE_TYPES = ("Image", "CompressedImage")


def laser_topics(*topics: str) -> dict[str, str]:
    """Each topic that is not empty, and the name of its type in sensor_msgs."""
    return dict.fromkeys(filter(None, topics), "LaserScan")


def camera_topics(image: str, info: str) -> dict[str, str]:
    """By ROS's convention, the CameraInfo lies beside its image."""
    beside = "".join(image.removesuffix(COMPRESSED).rpartition("/")[:2]) + "camera_info"
    return {image: IMAGE_TYPES[image.endswith(COMPRESSED)], info or beside: "CameraInfo"} if image else {}


@dataclass(frozen=True)
class LaserFilterParameters:
    scan_topic: str = parameter("scan", "sensor_msgs/LaserScan. Several lasers may share it.")
    extra_scan_topics: tuple[str, ...] = parameter((), "More lasers, on topics of their own.")
    frames: FrameParameters = group(FrameParameters, prefix="")
    laser: LaserParameters = group(LaserParameters, prefix="laser_")

    @property
    def sensor_topics(self) -> dict[str, str]:
        return laser_topics(self.scan_topic, *self.extra_scan_topics)


@dataclass(frozen=True)
class DepthFilterParameters:
    depth_topic: str = parameter(DEPTH_TOPIC, "16UC1 in millimetres, 32FC1 in metres, or their compressedDepth.")
    depth_info_topic: str = parameter("", "Its CameraInfo. Empty: camera_info beside the image.")
    frames: FrameParameters = group(FrameParameters, prefix="")
    depth: DepthParameters = group(DepthParameters, prefix="depth_")

    @property
    def sensor_topics(self) -> dict[str, str]:
        return camera_topics(self.depth_topic, self.depth_info_topic)
