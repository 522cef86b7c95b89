"""The graph that is derived from a map, against a flood fill, and getting a site ready."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import cKDTree

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import FREE, OCCUPIED, OccupancyGrid, UnusableMap
from estimator_nodes.navigation import site
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.planners.any_angle_planner import AnyAnglePlanner
from estimator_nodes.navigation.settings import NavigatorParameters

PARAMETERS = NavigatorParameters()


def cluttered(rng):
    cells = np.full((140, 180), FREE, np.int8)
    for row, column, height, width in rng.integers((0, 0, 1, 1), (140, 180, 30, 30), (rng.integers(5, 30), 4)):
        cells[row : row + height, column : column + width] = OCCUPIED
    cells[rng.random(cells.shape) < 3e-4] = OCCUPIED
    cells[[0, -1]] = cells[:, [0, -1]] = OCCUPIED
    return OccupancyGrid(cells, 0.05, Pose(-1, 2, 0.4))


@given(st.integers(0, 10_000))
def test_places_are_joined_where_a_flood_joins_them_and_edges_keep_their_width(seed):
    grid = cluttered(rng := np.random.default_rng(seed))
    floors, static = site.prepare_site(grid, None, None, PARAMETERS)
    graph, walls = floors[""], cKDTree(grid.to_map(*np.nonzero(grid.occupied)[::-1]))
    for edge, (x0, y0, x1, y1) in zip(graph.edges, graph.segments, strict=True):
        assert 2 * walls.query(np.linspace((x0, y0), (x1, y1), 50))[0].min() > edge.width - 0.05

    room = ndimage.distance_transform_edt(grid.free) * grid.resolution
    surely, perhaps = (ndimage.label(room > least, np.ones((3, 3)))[0] for least in (0.39, 0.3))
    planner, cells = AnyAnglePlanner(graph, PARAMETERS.base, static), np.argwhere(room > 0.5)
    for start, goal in cells[rng.integers(len(cells), size=(4, 2))].tolist():
        here, there = (tuple(grid.to_map(np.array([c]), np.array([r]))[0].tolist()) for r, c in (start, goal))
        try:
            planner.route(planner.policy(there), here)
            assert perhaps[tuple(start)] == perhaps[tuple(goal)]
        except Unreachable:
            assert surely[tuple(start)] != surely[tuple(goal)]


def test_lack_of_memory_is_a_refusal_with_a_cure(monkeypatch):
    monkeypatch.setattr(site, "derive_graph", lambda *_, **__: np.empty(1 << 60, np.uint8))
    with pytest.raises(UnusableMap, match=r"too little memory.*coarser"):
        site.prepare_site(cluttered(np.random.default_rng(0)), None, None, PARAMETERS)
