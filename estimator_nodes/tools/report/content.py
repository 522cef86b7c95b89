"""What the page's script draws, as JSON. Times count from the run's first moment, and long arrays are base64."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.tools.report.map_changes import CELL
from estimator_nodes.tools.report.parts import picture_of
from estimator_nodes.tools.report.reel import Moment, Reel
from estimator_nodes.tools.run_log import RunLog

_MAX_SEGMENTS = 30_000  # a vector map with more is drawn as a grid
_MAX_PLOTTED_DOORS, _MAX_CHANGED = 12, 40_000  # and cells that have come, or gone


def start_of(log: RunLog, reel: Reel) -> float:
    return min(result.stamp for result in [reel.moments[0].result, *log.results.items])


def content(world: Map, log: RunLog, reel: Reel) -> dict[str, Any]:
    moments, grid = reel.moments, reel.grid
    start = start_of(log, reel)
    distinct = {result.stamp: result for result in [*log.results.items, *(moment.result for moment in moments)]}
    results = [distinct[stamp] for stamp in sorted(distinct)]
    is_drawn = isinstance(world, VectorMap) and len(world.segments) <= _MAX_SEGMENTS
    return {
        "map": {"origin": grid.origin, "cell": grid.resolution}
        | ({"segments": _rounded(world.segments)} if isinstance(world, VectorMap) and is_drawn else picture_of(grid)),
        "moments": [_moment(moment, start) for moment in moments],
        "changes": {"come": _drawn(reel.changes.come), "gone": _drawn(reel.changes.gone), "cell": CELL},
        "path": {
            "t": _rounded([result.stamp - start for result in results]),
            "xy": _rounded([result.map_from_base[:2] for result in results]),
            "state": [result.state.value for result in results],
        },
        "reference": _rounded([truth[:2] for truth in log.truths.items]),
        "series": {
            name: _rounded(((np.reshape(sorted(sample.items), (-1, 2)) - (start, 0)) * (1, scale_of(name))).T)
            for name, sample in log.series.items()
        },
        "doors": [
            {
                "name": name,
                "hinge": door.hinge[:2],
                "unit": "m" if door.model.slide else "°",
                "fixed": list(map(_rounded, door.fixed())),
                "shut": _rounded(door.leaf(0)),
            }
            for name, (door, *_) in log.doors.items()
        ],
        "angles": {
            name: _rounded(
                (
                    (np.array(sorted({*lows.items, *highs.items})) - (start, 0, 0))
                    * (1, *[_unit(log.doors[name].door)] * 2)
                ).T
            )
            for name, (lows, highs) in list(log.door_angles.items())[:_MAX_PLOTTED_DOORS]
        },
    }


def scale_of(measure: str) -> float:
    """To degrees, or to centimetres."""
    return math.degrees(1) if measure.startswith("yaw") else 100.0


def _unit(door: Door) -> float:
    return 1.0 if door.model.slide else math.degrees(1)


def _drawn(places: Floats) -> Any:
    return _rounded(places[:: 1 + len(places) // _MAX_CHANGED], 2)


def _moment(moment: Moment, start: float) -> dict[str, Any]:
    result = moment.result
    return {
        "t": round(result.stamp - start, 3),
        "pose": _rounded(result.map_from_base, 4),
        "covariance": [float(f"{result.covariance.item(k):.4g}") for k in (0, 1, 4)],
        "state": result.state.value,
        "points": _packed(moment.points),
        "labels": _packed(moment.labels),
        "alternatives": _rounded([[*pose, share] for pose, share in moment.alternatives]),
        "leaves": {
            door.name: [_rounded(door.leaf(angle)), round(angle * _unit(door), 2)] for door, angle, *_ in moment.doors
        },
        "measures": {
            name: round(value * scale_of(name), 2)
            for name, value in moment.measures._asdict().items()
            if value is not None
        },
        "doing": moment.doing[:200],
    }


def _rounded(values: Any, digits: int = 3) -> Any:
    return np.round(np.asarray(values, float), digits).tolist()


def _packed(array: Array) -> str:
    return base64.b64encode(array.tobytes()).decode()
