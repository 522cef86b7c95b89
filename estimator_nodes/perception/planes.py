"""Fast Sampling Plane Filtering (Biswas and Veloso, section 3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.parameters import parameter
from estimator_nodes.perception import _depth_kernel
from estimator_nodes.perception.depth_image import DepthImage


@dataclass(frozen=True)
class PlaneParameters:
    """The first seven defaults are the paper's Table I."""

    max_points: int = parameter(2000, "Plane points to find; also the most outliers.", "", 1, 1_000_000)
    max_neighbourhoods: int = parameter(20_000, "Places to try.", "", 1, 10_000_000)
    local_samples: int = parameter(80, "Pixels sampled at each place.", "", 8, 10_000)
    neighbourhood: int = parameter(60, "How far apart the three pixels that propose a plane may be.", "pixels", 1, 2000)
    plane_size: float = parameter(0.5, "Side of the window that must be flat.", "m", 0.01, 10)
    max_error: float = parameter(0.02, "Most distance of a point from its plane.", "m", 0.0001, 1)
    inlier_fraction: float = parameter(0.8, "Share of the samples that must lie on the plane.", "", 0.1, 0.99)
    noise: float = parameter(
        0.0015, "Noise of a reading at 1 m. It grows with depth squared, and widens max_error.", "m", 0, 0.1
    )
    max_depth: float = parameter(6.0, "Ignore readings further than this.", "m", 0.1, 100)


class Planes(NamedTuple):
    """In the optical frame. Normals face the camera, and `offsets` are the points' distances from their planes."""

    points: Floats
    normals: Floats
    offsets: Floats
    roughness: Floats  # the RMS offset of each point's patch
    outliers: Floats


def filter_planes(image: DepthImage, parameters: PlaneParameters, rng: np.random.Generator) -> Planes:
    settings = {
        "neighbourhoods": parameters.max_neighbourhoods,
        "samples": parameters.local_samples,
        **vars(parameters),
    }
    planes, outliers = np.empty((parameters.max_points, 8)), np.empty((parameters.max_points, 3))
    scratch, seed = np.empty((parameters.local_samples, 4)), int(rng.integers(2**63))
    found, rejected = _depth_kernel.filter_planes(
        image.writable_pixels, image.camera, image.ray_table, settings, seed, scratch, planes, outliers
    )
    return Planes(planes[:found, :3], planes[:found, 3:6], planes[:found, 6], planes[:found, 7], outliers[:rejected])
