"""The generators of places, and the figures of a run."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.spatial import cKDTree

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.grid import FREE, UNKNOWN
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.simulation.base import RADIUS
from estimator_nodes.simulation.places import KINDS, make_place
from estimator_nodes.simulation.places.layout import distances_along, together
from estimator_nodes.simulation.sensors import Wheels
from estimator_nodes.simulation.world import TORSO


@cache
def short(kind, seed=0):
    return make_place(kind, seed, 25, rate=5)


def positions(place):
    return np.array([truth[:2] for truth, _ in place.steps])


def returns(truth, placed):
    """Where the beams ended, in the map."""
    scan = placed.measurement
    hit = np.flatnonzero(np.isfinite(scan.ranges))
    angles = scan.angle_min + scan.angle_increment * hit
    ends = scan.ranges[hit, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return (truth @ placed.base_from_sensor.planar()).apply(ends)


def all_returns(place):
    return np.vstack([returns(*step) for step in place.steps[::8]])


def off_the_map(grid, points):
    rows, columns = np.nonzero(grid.occupied)
    return cKDTree(grid.to_map(columns, rows)).query(points)[0]


def cells_at(grid, points):
    columns, rows = np.floor(grid.to_cells(points)).astype(int).T
    return np.pad(grid.cells, 1, constant_values=UNKNOWN)[
        np.clip(rows + 1, 0, grid.height + 1), np.clip(columns + 1, 0, grid.width + 1)
    ]


def nearest(points, segments):
    return distance_to_segments(points[:, None], segments).min(axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_the_same_place_and_another_seed_another(kind):
    first, again, other = short(kind), make_place(kind, 0, 25, rate=5), short(kind, 1)
    assert first.grid.equals(again.grid) and first.description == again.description
    for (truth, placed), (same, twin) in zip(first.steps, again.steps, strict=True):
        assert (truth, placed.odom_from_base) == (same, twin.odom_from_base)
        assert np.array_equal(placed.measurement.ranges, twin.measurement.ranges)
    assert first.grid.cells.shape != other.grid.cells.shape and first.laser != other.laser


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_drive_is_as_long_as_asked_and_touches_nothing(kind):
    place = make_place(kind, 2, 200, rate=5, beams=10, people=3)
    path, layout = positions(place), place.layout
    assert distances_along(path)[-1] == pytest.approx(200, abs=1)
    assert nearest(path, together([layout.fixed, layout.new, layout.panes])).min() > RADIUS
    assert place.world.people
    for truth, placed in place.steps:
        gaps = [math.dist(person.place(placed.measurement.stamp), truth[:2]) for person in place.world.people]
        assert min(gaps) > RADIUS + TORSO


@pytest.mark.parametrize("kind", ["corridor", "curve", "hall", "rooms"])
def test_scans_fit_the_map_where_nothing_changed(kind):
    place = short(kind)
    assert np.percentile(off_the_map(place.grid, all_returns(place)), 95) < 0.08
    assert np.mean(cells_at(place.grid, positions(place)) == FREE) > 0.99


def test_walls_are_ragged_and_what_is_behind_them_is_unknown():
    place = short("corridor")
    grid, walls = place.grid, place.layout.fixed
    rows, columns = np.nonzero(grid.occupied)
    thickness = len(rows) * grid.resolution / np.hypot(*(walls[:, 2:] - walls[:, :2]).T).sum()
    assert 1.2 < thickness < 3
    assert 0.05 < nearest(grid.to_map(columns, rows), walls).max() < 0.2
    assert np.mean(grid.cells == UNKNOWN) > 0.5


@pytest.mark.parametrize("reach", [4, 30])
def test_a_short_drive_meets_the_bare_part_whatever_the_laser(reach):
    settings = {"length": 25, "reach": reach, "field_of_view": math.tau, "rate": 5}
    hall, corridor = make_place("hall", 3, **settings), make_place("corridor", 3, **settings)
    blind = [not len(returns(*step)) for step in hall.steps]
    assert not blind[0] and np.mean(blind) > 0.15
    corners = corridor.layout.fixed.reshape(-1, 2)
    assert np.mean(cKDTree(corners).query(positions(corridor))[0] > reach) > 0.15


def test_the_posts_of_racks_stay_and_pallets_do_not():
    place = short("racks")
    ends = all_returns(place)[::3]
    misfit, stayed = off_the_map(place.grid, ends), nearest(ends, place.layout.fixed) < 0.03
    assert np.percentile(misfit[stayed], 80) < 0.08
    assert np.mean(misfit[~stayed] > 0.1) > 0.2


def test_the_laser_mostly_sees_through_mapped_glass_and_sees_blinds_that_are_not_mapped():
    place = short("glass")
    layout, ends = place.layout, all_returns(place)
    panes, blinds = ((part[:, :2] + part[:, 2:]) / 2 for part in (layout.panes, layout.new))
    assert off_the_map(place.grid, panes).max() < 0.1 < np.median(off_the_map(place.grid, blinds))
    on_panes, on_blinds = (np.sum(nearest(ends, part) < 0.05) / len(part) for part in (layout.panes, layout.new))
    assert 0 < on_panes < 0.4 * on_blinds


@pytest.mark.parametrize("seed", [0, 1])
def test_the_wing_is_off_the_map_and_the_drive_comes_back(seed):
    place = short("wing", seed)
    path = positions(place)
    under = cells_at(place.grid, path)
    assert under[0] == under[-1] == FREE
    assert distances_along(path[under == UNKNOWN])[-1] >= 20
    ends = returns(*place.steps[len(path) // 2])
    assert len(ends) > 50 and np.mean(off_the_map(place.grid, ends) > 0.3) > 0.9


def test_what_is_given_is_used_and_leaves_the_building_as_it_was():
    exact = Wheels(1.0, 1.0, 0.0, 0.0)
    place = make_place("curve", 0, 25, field_of_view=math.pi, beams=91, rate=40, wheels=exact)
    (start, first), (_, second), (end, last) = place.steps[0], place.steps[1], place.steps[-1]
    assert second.measurement.stamp - first.measurement.stamp == pytest.approx(1 / 40)
    assert (len(first.measurement.ranges), first.measurement.angle_min) == (91, -math.pi / 2)
    assert start @ last.odom_from_base == pytest.approx(end)
    assert place.grid.equals(short("curve").grid)


def test_an_unknown_kind_is_refused_with_the_known_ones():
    with pytest.raises(EstimatorError, match=r"castle.*corridor, curve"):
        make_place("castle", 0)


def test_figures_tell_honest_doubt_from_false_confidence():
    def result(pose, sigma_x, state=State.TRACKING):
        return Localization(0.0, pose, pose, np.diag([sigma_x, 0.03, 0.01]) ** 2, state, True)

    results = [
        result(Pose(0.8, 0, 0), 0.5),  # off, as it says
        result(Pose(0, 0.4, 0), 0.5),  # off where it says that it is not
        result(Pose(0, 0, 0.4), 0.04),  # turned
        result(Pose(0.2, 0, 0), 0.04),  # too sure, but near
        result(Pose(0, 0, 0), 0.04, State.LOST),
        None,
    ]
    steps = [(Pose(), None)] * len(results)
    assert figures_of(steps, results) == pytest.approx((math.sqrt(0.84 / 5), 0.8, False, 0.6, 0.4, 0.2, 0.05))
    assert figures_of(steps[:1], [result(Pose(1.1, 0, 0), 1.0)]).lost and figures_of(steps[:1], [None]).lost
