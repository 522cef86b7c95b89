"""A depth camera that is not as tf and its messages say."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation.drive import PERIOD, record
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import World


@dataclass(frozen=True)
class OddCamera:
    """`error` shifts it along the base's axes, and turns it about them. Its stamps are so many seconds `late`, and its
    depths `scale` times the true ones."""

    error: Transform = Transform()
    late: float = 0.0
    scale: float = 1.0
    claimed: Kinect = Kinect(160)

    @property
    def true_mount(self) -> Transform:
        turned = self.error @ self.claimed.mount
        x, y, z = np.add(self.claimed.mount[:3], self.error[:3]).tolist()
        return turned._replace(x=x, y=y, z=z)

    def record(
        self, path: Sequence[Pose], world: World, laser: Laser, wheels: Wheels, seed: int
    ) -> list[tuple[Pose, Placed]]:
        """A scan and an image at each stamp, beside the true pose there."""
        real, rng, steps = dataclasses.replace(self.claimed, mount=self.true_mount), np.random.default_rng(seed), []
        poses = np.array(path)
        poses[:, 2] = np.unwrap(poses[:, 2])
        for index, (truth, scan) in enumerate(record(path, world, [laser], wheels, seed)):
            x, y, yaw = (float(np.interp(index - self.late / PERIOD, range(len(path)), axis)) for axis in poses.T)
            image = real.measure(world, Pose(x, y, wrap(yaw)), scan.measurement.stamp, rng)
            image = dataclasses.replace(image, pixels=np.rint(image.pixels * self.scale).astype(np.uint16))
            steps += [(truth, scan), (truth, Placed(image, scan.odom_from_base, self.claimed.mount))]
        return steps
