"""Simulated drives, fed straight to a localizer."""

import numpy as np

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.laser import LaserParameters, clean_scan
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import World


def tour(waypoints=4, start=office.START):
    return list(follow(start, office.TOUR[:waypoints]))


def drive(path=None, world=None, laser=Laser(), wheels=Wheels(), seed=0):
    """Pairs of a true pose and a placed scan."""
    return record(path or tour(), world or office.world(), [laser], wheels, seed)


def localizer(world=None, start=office.START, **values):
    values = {name.replace("__", "."): value for name, value in values.items()}
    return make_localizer(world or office.grid(), start, values)


def points_at(pose: Pose, world=None, laser=Laser(), seed=0):
    scan = laser.measure(world or World(office.walls()), pose, 0.0, np.random.default_rng(seed))
    return clean_scan(scan, laser.mount, LaserParameters())
