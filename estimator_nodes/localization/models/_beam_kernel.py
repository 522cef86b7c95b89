# cython: infer_types=True
"""Sorting a scan's samples by what they did on the map. beam.py has the model."""

import cython
from cython.cimports.estimator_nodes.geometry._matrix_kernel import vector
from cython.cimports.estimator_nodes.maps._raycast_kernel import ON_WALL, SHORT, UNMAPPED, RayCaster
from cython.cimports.estimator_nodes.registration._features_kernel import FLAT, WALL, Features
from cython.cimports.estimator_nodes.registration._matcher_kernel import Surface, Target
from cython.cimports.libc.math import cos, fabs, sin, sqrt


def count(
    target: Target,
    rays: RayCaster,
    scan: Features,
    pose: tuple[cython.double, cython.double, cython.double],
    near: cython.double,
    tolerance: cython.double,
) -> tuple:
    """The fields of `Counts`.

    A surface that is seen through counts by its own length. What lies behind it counts as usual.
    """
    at, c, s = vector(pose[0], pose[1], pose[2]), cos(pose[2]), sin(pose[2])
    x0, y0 = pose[0] + c * scan.origin_x - s * scan.origin_y, pose[1] + s * scan.origin_x + c * scan.origin_y
    surface = cython.declare(Surface)
    on = beside = short = through = unmapped = clutter = 0.0
    for index in range(scan.count):
        sample = cython.address(scan.samples[index])
        x, y = pose[0] + c * sample.x - s * sample.y, pose[1] + s * sample.x + c * sample.y
        sigma, distance = sqrt(target.variance(scan, index)), 1e3
        if target.pair(scan, index, at, c, s, 0, cython.address(surface)):
            nx, ny = surface.normal_x, surface.normal_y
            if not (nx or ny):
                nx, ny = sample.normal_x, sample.normal_y
            across, along = nx * surface.x + ny * surface.y - target.depth, fabs(nx * surface.y - ny * surface.x)
            if not (nx or ny):
                across = sqrt(surface.x**2 + surface.y**2)
            distance = sqrt(across**2 + max(along - surface.half_length, 0.0) ** 2)
        fits: cython.bint = distance < 2.5 * sigma or (distance < near and surface.movable)
        slack = tolerance + (0.01 + scan.cone / 4) * sample.range
        crossed = rays.crossing(x0, y0, x, y, slack)
        through += sample.weight * crossed
        if fits:
            on += sample.weight * (1 - crossed)
        elif not crossed:
            ending = rays.ending(x, y, slack)
            if sample.shape < FLAT and ending != UNMAPPED:
                clutter += sample.weight
            if sample.moving:
                continue
            if distance < near or ending == ON_WALL:
                beside += sample.weight
            elif ending == SHORT and (sample.shape == WALL or scan.cone > 0):
                short += sample.weight
            elif ending == UNMAPPED:
                unmapped += sample.weight
    return on, beside, short, through, unmapped, clutter
