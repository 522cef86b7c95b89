"""The robot's shape and the search for a way, each against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import Delaunay, cKDTree

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.controller.controller import Controller
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.planners.local_planner import SPEED, plan_path
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.settings import BaseParameters, GateParameters
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.tracking.prediction import People

BASE = BaseParameters()
LONG = "[[0.5, 0.2], [0.5, -0.2], [-0.2, -0.2], [-0.2, 0.2]]"
STRETCH = np.linspace((0, 0), (5, 0), 51)


def field_of(points=(), pad=0.0, base=BASE, footpaths=(), corners=()):
    points = np.column_stack([np.reshape(points, (-1, 2)), np.full(len(points), pad)])
    rest = (np.array(rows, float).reshape(-1, columns) for rows, columns in ((footpaths, 5), (corners, 3)))
    return CostField(points, (0, 0), 9.0, base.shape, *rest)


def controller_among(points, pad=0.0, base=BASE, moving=STOP):
    controller = Controller(GateParameters(base=base))
    controller.predict(Pose(), moving, 0.05)
    controller.begin(field_of(points, pad, base), People())
    return controller


def path_through(field):
    return next(filter(None, plan_path((0, 0), STRETCH, True, field, 2.0, GateParameters())))


def line(start, end):
    return np.linspace(start, end, 2 + int(math.dist(start, end) / 0.02))


@given(st.integers(0, 10_000))
def test_the_gap_to_any_outline_is_that_to_its_nearest_point(seed):
    rng = np.random.default_rng(seed)
    turns = (np.arange(7) + rng.uniform(0, 0.9, 7)) * math.tau / 7
    corners = rng.uniform(0.15, 0.6, (7, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    base, points, sides = BaseParameters(footprint=str(corners.tolist())), rng.uniform(-1, 1, (6, 2)), range(-1, 6)
    outline = np.concatenate([np.linspace(corners[k], corners[k + 1], 1000) for k in sides])
    inside = np.any([Delaunay([(0, 0), corners[k], corners[k + 1]]).find_simplex(points) >= 0 for k in sides], axis=0)
    gaps, pose = cKDTree(outline).query(points)[0] * (1 - 2 * inside), Pose(*rng.uniform(-3, 3, 3).tolist())
    assert base.shape.gaps(points) == pytest.approx(gaps, abs=1e-3)
    slack = field_of(pose.apply(points), 0.05, base).slack(*pose)
    assert slack == pytest.approx(min(gaps.min() - 0.05, 0.4), abs=1e-3)


@given(st.integers(0, 10_000))
def test_the_slack_of_a_disc_is_exact_when_tight_and_nearly_so_elsewhere(seed):
    rng = np.random.default_rng(seed)
    points, places = rng.uniform(-2, 2, (30, 2)), rng.uniform(-2, 2, (40, 2))
    field, true = field_of(points, 0.1), np.minimum(cKDTree(points).query(places)[0] - 0.35, 0.4)
    errors = np.array([field.slack(x, y, 0.0) for x, y in places.tolist()]) - true
    assert errors.min() > -1e-9 and errors.max() < 0.04 and np.all(errors[true < 0.06] < 1e-9)


def test_the_path_runs_beside_a_footpath_and_swings_wide_of_a_blind_corner():
    walls = np.concatenate([line((-3, -1.3), (8, -1.3)), line((-3, 1.3), (8, 1.3))])

    def offset(**layers):
        rows = path_through(field_of(walls, 0.1, **layers)).rows
        return np.interp(2.5, *rows[:, :2].T)

    assert abs(offset()) < 0.02
    assert offset(footpaths=[(-5, 0.1, 10, 0.1, 1)]) < -0.5
    assert offset(corners=[(2.5, -0.8, 1)]) > 0.25


def test_a_footprint_is_read_as_nav2_writes_it_and_beats_the_radius():
    assert footprint_of("[ [.4,+0.3], [0.4,-0.3], [-1e-1,-0.3], [-0.1,0.3] ]", 2.0)[1:] == pytest.approx((0.3, 0.5))
    assert footprint_of("[]", 0.2)[1:] == footprint_of("", 0.2)[1:] == (0.2, 0.2)


@pytest.mark.parametrize(
    ("footprint", "said"),
    [
        ("[[0.3, 0.2], [0.3, -0.2]]", "no polygon"),
        ("[[0.3, 0.2], [0.3], [-0.3, 0]]", "no polygon"),
        ("[" * 3000 + "1", "no polygon"),
        ("[[300, 200], [300, -200], [-300, 0]]", "Give metres"),
        ("[[nan, 0.2], [0.3, -0.2], [-0.3, 0]]", "Give metres"),
        ("[[1, 1], [2, 1], [2, 2]]", "round the base's origin"),
        ("[[0.3, 0.2], [-0.3, -0.2], [0.3, -0.2], [-0.3, 0.2]]", "in order"),
    ],
    ids=range(7),
)
def test_a_bad_footprint_is_refused(footprint, said):
    with pytest.raises(EstimatorError, match=said):
        BaseParameters(footprint=footprint)


@given(st.integers(0, 10_000))
def test_a_path_is_found_where_a_flood_gets_through_and_keeps_its_distance(seed):
    posts = np.random.default_rng(seed).uniform((0.8, -1.5), (4.2, 1.5), (16, 2))
    points = np.concatenate([posts, line((-3, -1.5), (8, -1.5)), line((-3, 1.5), (8, 1.5))])
    tree, lattice = cKDTree(points), np.mgrid[0:5.01:0.02, -1.5:1.51:0.02]
    slacks = tree.query(np.moveaxis(lattice, 0, -1), distance_upper_bound=0.5)[0] - 0.35

    def floods(least):
        parts = ndimage.label(slacks > least, np.ones((3, 3)))[0]
        return parts[0, 75] == parts[-1, 75]

    path = path_through(field_of(points, 0.1))
    assert floods(0.03) <= (path.barred_at is None) <= floods(-0.015)
    assert tree.query(path.rows[:, :2])[0].min() > 0.34
    speeds, steps = path.rows[:, SPEED], np.hypot(*np.diff(path.rows[:, :2], axis=0).T)
    assert speeds[-1] < 0.11 and np.all(-np.diff(speeds**2) <= 2 * BASE.deceleration * steps + 1e-9)


def test_it_turns_on_the_spot_only_the_way_round_that_has_room():
    base, post = BaseParameters(footprint=LONG), np.array([(0.1, 0.45)])
    assert controller_among(post, base=base).turn(0.3).turn > 0
    assert controller_among(post, base=base).turn(2.5).turn < 0
    assert controller_among(np.vstack([post, post * (1, -1)]), base=base).turn(2.5) is None


def test_it_brakes_in_time_to_keep_its_clearance():
    fast = Velocity(0.75)
    for distance, speed in ((2.0, 0.75), (0.86, 0.7)):
        controller = controller_among(line((distance, -1), (distance, 1)), 0.15, moving=fast)
        assert controller.admissible(fast).x == pytest.approx(speed)
