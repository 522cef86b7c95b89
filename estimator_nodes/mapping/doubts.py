"""Where a new map may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.mapping.key_scan import KeyScan
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.maps.surfaces import Surfaces

_TOLERANCE = (0.12, 0.01)  # m from a wall, and more for each metre of range
_MISFIT = 0.5  # share of a scan's flat surfaces that are not on the map's walls
_MIN_TRAVEL = {"misfit": 1.5, "featureless": 10.0, "break": 0.0}  # m
TEXTS = {
    "break": "the track was lost here, and nothing ties the two parts together. Drive through here again, slowly",
    "misfit": "the scans do not fit the map, so walls may be doubled. Or things have moved. Drive through here again",
    "featureless": "the scans hold the robot in one direction at most, so the length rests on the wheels",
}


class Doubt(NamedTuple):
    """`places` are those of the robot."""

    kind: str
    stamp: float
    places: list[list[float]]


def find_doubts(
    scans: Sequence[KeyScan], poses: Sequence[Pose], loops: Sequence[tuple[int, int]], grid: OccupancyGrid
) -> list[Doubt]:
    try:
        surfaces = Surfaces(grid)
    except UnusableMap:
        return [Doubt("misfit", scans[0].stamp, [list(poses[0][:2])])]
    kinds = [_kind(scan, pose, surfaces) for scan, pose in zip(scans, poses, strict=True)]
    for index, scan in enumerate(scans):
        if scan.starts and index and scan.travel and not any(first < index <= second for first, second in loops):
            kinds[index] = "break"
    doubts = []
    for kind, group in groupby(range(len(scans)), kinds.__getitem__):
        indices = list(group)
        if kind and scans[indices[-1]].travel - scans[indices[0]].travel >= _MIN_TRAVEL[kind]:
            doubts.append(Doubt(kind, scans[indices[0]].stamp, np.round([poses[i][:2] for i in indices], 2).tolist()))
    return doubts


def _kind(scan: KeyScan, pose: Pose, surfaces: Surfaces) -> str:
    samples, grid = scan.features.only_flat().table(), surfaces.grid
    places = np.column_stack([samples["x"], samples["y"]])
    columns, rows = np.clip(grid.to_cells(pose.apply(places)), 0, (grid.width - 1, grid.height - 1)).astype(int).T
    off = surfaces.centimetres[rows, columns] > 100 * (_TOLERANCE[0] + _TOLERANCE[1] * np.hypot(*places.T))
    if len(off) >= 10 and off.mean() > _MISFIT:
        return "misfit"
    everything = scan.features.table()
    normals = np.column_stack([everything["normal_x"], everything["normal_y"]])
    has_post = np.any(everything["shape"] == 1)
    return "" if has_post or np.linalg.eigvalsh(normals.T @ normals)[0] > 0.5 else "featureless"
