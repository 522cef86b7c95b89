"""The ray model, the Laplace update and Scaling Series, against numerical answers."""

import numpy as np
import pytest
from scipy import stats

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.rays import BEYOND, GRID_SIGMA, OPACITY, SHORT, Geometry, Rays
from estimator_nodes.localization.door.scaling_series import even_cover, scaling_series
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation.world import World

from support import OFFICE_DOORS
from support.drives import points_at

EMPTY = OccupancyGrid(np.zeros((1, 1), np.int8), 1.0)


def density(grid, pose, z, doors=()):
    rays = Rays(Geometry(grid, list(doors)), Points(np.array([[z, 0.0, 0.0, 0.0]])), pose)
    angles = np.zeros((1, len(doors)))
    return np.exp(rays.weigh(np.array([pose]), np.array([0.0, 1e-12]), angles).log_weights[0])


def two_walls(split):
    cells = np.zeros((30, 30), np.int8)
    cells[:, 10] = cells[:, 12:15] = 100
    return OccupancyGrid(cells.repeat(split, 0).repeat(split, 1), 0.1 / split)


@pytest.mark.parametrize("yaw", [0.0, 0.7, -0.3])
def test_the_likelihood_is_the_numerical_integral_at_any_resolution(yaw):
    pose, lengths = Pose(0.13, 1.0, yaw), np.arange(0, 3, 1e-4)
    x = pose.x + lengths * np.cos(yaw)
    solid = ((x >= 1.0) & (x < 1.1)) | ((x >= 1.2) & (x < 1.5))
    survival = np.exp(-np.cumsum(solid) * 1e-4 / OPACITY)
    for z in np.arange(0.6, 1.6, 0.07):
        ended = np.sum(survival * solid / OPACITY * stats.norm.pdf(z - lengths, scale=GRID_SIGMA)) * 1e-4
        expected = ended + SHORT * np.interp(z + 6 * GRID_SIGMA, lengths, survival) + BEYOND
        coarse, fine, finest = (density(two_walls(split), pose, z) for split in (1, 4, 10))
        assert coarse == pytest.approx(expected, rel=0.01)
        assert (fine, finest) == pytest.approx((coarse, coarse), rel=1e-6)


def test_inside_its_region_a_door_replaces_the_grid():
    south = load_doors(OFFICE_DOORS)[0]
    ghost = VectorMap(np.array([[5.0, 5.1, 6.5, 5.1]])).rasterize(0.02)
    pose = Pose(5.7, 6.0, -np.pi / 2)
    assert density(ghost, pose, 0.9) > 1
    assert density(ghost, pose, 0.9, [south]) == pytest.approx(SHORT, rel=1e-3)
    assert density(ghost, pose, 1.11, [south]) == pytest.approx(stats.norm.pdf(0, scale=0.02), rel=0.01)


@pytest.mark.parametrize("which", [0, 1])
def test_the_laplace_update_and_its_weight_match_integration_over_the_angle(which):
    door = load_doors(OFFICE_DOORS)[which]
    pose = door.hinge @ Pose(0.5, -1.0 * door.flip[1], np.pi / 2 * door.flip[1])
    rays = Rays(Geometry(EMPTY, [door]), points_at(pose, World(VectorMap(door.segments(0.4)))), pose)
    angles = np.linspace(0.37, 0.43, 1201)[:, None]
    exact = rays.weigh(
        np.tile(pose, (len(angles), 1)), np.stack([angles, np.full_like(angles, 1e-14)], axis=-1), angles
    ).log_weights
    joint = np.exp(exact - exact.max()) * stats.norm.pdf(angles[:, 0], 0.45, 0.05)
    mean = np.average(angles[:, 0], weights=joint)
    laplace = rays.weigh(np.array([pose]), np.array([0.45, 0.05**2]), np.array([[0.403]]))
    assert laplace.angles[0, 0] == pytest.approx(mean, abs=1e-3)
    assert laplace.variances[0, 0] == pytest.approx(np.average((angles[:, 0] - mean) ** 2, weights=joint), rel=0.3)
    assert laplace.log_weights[0] == pytest.approx(exact.max() + np.log(joint.sum() * 5e-5), abs=0.5)


@pytest.mark.parametrize("which", [0, 1])
def test_the_gradient_by_pose_and_angle_is_the_numerical_one(which):
    door = load_doors(OFFICE_DOORS)[which]
    pose = door.hinge @ Pose(0.5, -1.0 * door.flip[1], np.pi / 2 * door.flip[1])
    rays = Rays(Geometry(EMPTY, [door]), points_at(pose, World(VectorMap(door.segments(0.4)))), pose)
    state = np.array([*pose, 0.4]) + (0.003, -0.004, 0.002, 0.01)
    tried = state + 1e-7 * np.vstack([np.eye(4), -np.eye(4)])
    pinned = np.stack([tried[:, 3:], np.full((8, 1), 1e-18)], axis=-1)
    logs = rays.weigh(tried[:, :3], pinned, tried[:, 3:], with_grid=False).log_weights
    gradient = rays.linearize(Pose(*state[:3]), state[3:]).gradient
    assert gradient == pytest.approx((logs[:4] - logs[4:]) / 2e-7, abs=0.03 * np.abs(gradient).max())


def test_overlapping_neighbourhoods_are_covered_evenly():
    points, _ = even_cover(np.array([[0.0, 0, 0], [1.0, 0, 0]]), 1.0, 50_000, np.random.default_rng(0))
    in_both = (np.linalg.norm(points, axis=1) < 1) & (np.linalg.norm(points - (1, 0, 0), axis=1) < 1)
    assert in_both.mean() == pytest.approx(5 / 27, abs=0.005)  # the lens is 5/16 of a ball


def test_scaling_series_finds_two_peaks_a_thousand_times_narrower_than_its_start():
    rng, peaks, radii = np.random.default_rng(0), np.array([[0.5, 0.2, -0.3], [-0.4, 0.1, 0.3]]), []

    def log_weights(points, _, radius):
        radii.append(radius)
        return -np.min(np.sum((points[:, None] - peaks) ** 2, axis=2), axis=1) / (2 * radius**2)

    points, _ = scaling_series(rng.uniform(-1, 1, (200, 3)), 1.0, 0.001, log_weights, 150, rng)
    distances = np.linalg.norm(points[:, None] - peaks, axis=2)
    assert distances.min(axis=1).max() < 0.005
    assert distances.min(axis=0).max() < 0.002
    assert np.diff(np.log2(radii)) == pytest.approx(-1 / 3)
