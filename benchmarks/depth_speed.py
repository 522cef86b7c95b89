"""Time for a 640 x 480 frame, beside Open3D's normal estimation (pip install open3d), and the live node's rate."""

from __future__ import annotations

import statistics
import subprocess
import time
from collections.abc import Callable

import numpy as np
from table import print_table

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.perception.clouds import OBSTACLES
from estimator_nodes.perception.depth import DepthParameters, wall_points
from estimator_nodes.perception.depth_camera import DepthCamera
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.observation import FIELDS, observation_rows, observe, obstacle_rows
from estimator_nodes.perception.planes import filter_planes
from estimator_nodes.simulation import office
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.tools.processes import running

KINECT, PARAMETERS, RNG = Kinect(), DepthParameters(), np.random.default_rng(0)


def median_ms(work: Callable[[DepthImage], object], images: list[DepthImage], repeats: int) -> float:
    times = []
    for image in images * repeats:
        began = time.perf_counter()
        work(image)
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def planes(image: DepthImage) -> object:
    return filter_planes(image, PARAMETERS.fspf, RNG)


def obstacles_ms(images: list[DepthImage], with_walls: bool = False) -> float:
    """From the message to the obstacles' message, with the check of the floor, as the node does it."""
    from estimator_nodes.nodes.common import messages

    camera, sent = DepthCamera(PARAMETERS), {image: messages.depth_messages(image) for image in images}
    camera.observe(KINECT.measure(office.world(), office.START, 1.0, RNG), KINECT.mount)  # or noise would be refused

    def work(original: DepthImage) -> None:
        image = PARAMETERS.corrected(DepthImage.from_messages(*sent[original]))
        mount, header = camera.observe(image, KINECT.mount), sent[original][0].header
        observation = observe(image, mount, PARAMETERS)
        messages.cloud_message(header, FIELDS, observation_rows(observation))
        messages.cloud_message(header, OBSTACLES, obstacle_rows(observation))
        if with_walls:
            wall_points(image, mount, PARAMETERS)

    return median_ms(work, images, 50)


def open3d_ms(images: list[DepthImage]) -> float:
    """Only `estimate_normals` is timed, with its default of 30 neighbours, on all cores."""
    try:
        import open3d
    except ImportError:
        return np.nan
    camera = open3d.camera.PinholeCameraIntrinsic(640, 480, *list(vars(KINECT.intrinsics).values())[:4])
    clouds = {
        image: open3d.geometry.PointCloud.create_from_depth_image(open3d.geometry.Image(image.pixels), camera)
        for image in images
    }
    return median_ms(lambda image: clouds[image].estimate_normals(), images, 1)


def live_rate(images: list[DepthImage], seconds: int = 10) -> None:
    import rclpy
    from sensor_msgs.msg import CameraInfo, Image, PointCloud2
    from tf2_msgs.msg import TFMessage

    from estimator_nodes.nodes.common import messages

    plan.isolate()
    with running([plan.NodePlan("depth_filter", {})], subprocess.DEVNULL):
        rclpy.init()
        node, sent, delays = rclpy.create_node("camera"), {}, []
        mount = messages.tf_message(messages.time_message(0), [("base_footprint", KINECT.frame, KINECT.mount)])
        node.create_publisher(TFMessage, "tf_static", messages.TF_STATIC).publish(mount)
        outputs = (
            node.create_publisher(Image, "camera/depth/image_raw", 5),
            node.create_publisher(CameraInfo, "camera/depth/camera_info", 5),
        )
        node.create_subscription(
            PointCloud2, "walls", lambda cloud: delays.append((cloud.header.stamp.sec, time.perf_counter())), 10
        )
        frames, warm_up = [messages.depth_messages(image) for image in images], 150
        began = time.perf_counter()
        for number in range(1, warm_up + 30 * seconds + 1):
            frames[number % len(frames)][0].header.stamp.sec, sent[number] = number, time.perf_counter()
            for publisher, message in zip(outputs, frames[number % len(frames)], strict=True):
                publisher.publish(message)
            while (left := began + number / 30 - time.perf_counter()) > 0:
                rclpy.spin_once(node, timeout_sec=left)
    waited = [1000 * (at - sent[number]) for number, at in delays if number > warm_up]
    print_table(
        "The live node at 30 Hz",
        ["frames sent", "answered", "median delay"],
        [[30 * seconds, len(waited), f"{statistics.median(waited):.1f} ms"]],
    )


def main() -> None:
    world = office.world()
    rendered = [KINECT.measure(world, Pose(x, y, RNG.uniform(-3, 3)), 1.0, RNG) for x, y in office.TOUR]
    noise = [
        DepthImage(1.0, "", RNG.integers(500, 4000, (480, 640), np.uint16), 0.001, KINECT.intrinsics) for _ in range(3)
    ]
    rows = []
    for name, images in (("office", rendered), ("no planes", noise)):
        ours, theirs = median_ms(planes, images, 50), open3d_ms(images)
        paths = (obstacles_ms(images, with_walls) for with_walls in (False, True))
        rows.append([name, *(f"{ms:.2f} ms" for ms in (*paths, ours)), f"{theirs:.0f} ms"])
    print_table("Median time for a frame", ["frames", "message to obstacles", "with walls", "FSPF", "Open3D"], rows)
    live_rate(rendered)


if __name__ == "__main__":
    main()
