"""The closed loop in one process: the same objects as the nodes hold, wired directly to the simulated robot."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.perception.beams import beams_of
from estimator_nodes.perception.depth import DepthParameters, wall_points
from estimator_nodes.perception.depth_camera import DepthCamera, MisreadImage
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.observation import observe
from estimator_nodes.perception.points import Cloud, NoReturn
from estimator_nodes.simulation.robot import Robot

_DEPTH = DepthParameters()
_CIRCLE = np.array([(math.cos(turn), math.sin(turn)) for turn in np.arange(0, math.tau, 0.1)])


class Loop:
    """Only the sensors and the referee read the truth. `on_scan` and `before_command` let more parts join in."""

    def __init__(self, robot: Robot, localizer: Localizer, navigator: Navigator) -> None:
        self.robot, self.localizer, self.navigator = robot, localizer, navigator
        self.on_scan: Callable[[Placed, Localization], None] = lambda placed, result: None
        self.before_command: Callable[[], None] = lambda: None
        self._camera = DepthCamera(_DEPTH)

    def step(self) -> None:
        navigator, robot = self.navigator, self.robot
        robot.advance()
        navigator.hear_odometry(robot.now, robot.now, robot.base.odom_from_base)
        if robot.sensors_are_due:
            if navigator.parameters.use_laser:
                self._scan()
            self._look()
        navigator.hear_battery(robot.now, robot.charger.battery)
        self.before_command()
        robot.base.command(robot.now, navigator.step(robot.now))

    def outside_corridor(self) -> float:
        """For the referee: how far the robot sticks out of the corridors of its route; negative while it is inside."""
        if (follower := self.navigator.follower) is None or follower.route.is_open:
            return -math.inf
        pose, shape = self.robot.base.truth, self.robot.base.shape
        legs = [leg for _, leg in follower.route.between(follower.progress - 2, follower.progress + 3)]
        most = min(math.dist(pose[:2], leg.at(leg.along(pose[:2]))) + shape.radius - leg.width / 2 for leg in legs)
        if most <= 0:
            return most
        outline = pose.apply(shape.corners if len(shape.corners) else shape.radius * _CIRCLE)  # corridors overlap
        apart = distance_to_segments(outline[:, None], np.array([(*leg.start, *leg.end) for leg in legs]))
        return float((apart - [leg.width / 2 for leg in legs]).min(axis=1).max())

    def _scan(self) -> None:
        navigator, robot = self.navigator, self.robot
        now, odometry = robot.now, robot.base.odom_from_base
        placed = Placed(scan := robot.scan(), odometry, robot.laser.mount)
        try:
            points = self.localizer.points(placed)
        except NoReturn as fault:
            points = fault.points
        navigator.hear_scan(
            now, now, odometry, beams_of(scan, robot.laser.mount, self.localizer.parameters.laser, points)
        )
        self._localize(placed)

    def _look(self) -> None:
        """With no laser, the localizer gets the camera's walls."""
        navigator, robot = self.navigator, self.robot
        if not (robot.camera and (image := robot.image())):
            return
        try:
            mount, odometry = self._camera.observe(image, robot.camera.mount), robot.base.odom_from_base
        except MisreadImage:
            return
        navigator.hear_camera(robot.now, robot.now, odometry, observe(image, mount, _DEPTH))
        if not navigator.parameters.use_laser:
            walls = Cloud(robot.now, image.frame, wall_points(image, mount, _DEPTH), from_camera=True)
            self._localize(Placed(walls, odometry, Transform()))

    def _localize(self, placed: Placed) -> None:
        navigator = self.navigator
        if result := self.localizer.observe(placed):
            navigator.hear_pose(self.robot.now, result.map_from_odom)
            navigator.gate.evidence.state, navigator.gate.evidence.wheels = result.state, result.wheels
            if result.updated:  # as on amcl_pose
                navigator.covariance = result.covariance
            self.on_scan(placed, result)
