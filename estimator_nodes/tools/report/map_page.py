"""The report of `map build` and `map update`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.tools.report.parts import fact_rows, filled_page, map_script, notes, own, picture_of, script_data

_MAX_LISTED, _MAX_POINTS = 300, 150_000
_ORDER = ("kept", "doubtful", "gone", "new", "floor")


class Mark(NamedTuple):
    kind: str
    text: str
    places: Floats


def render_map_report(
    title: str,
    grid: OccupancyGrid,
    ways: Sequence[Floats],
    loops: Sequence[Floats],
    marks: Sequence[Mark],
    facts: Mapping[str, object],
    findings: Sequence[Finding] = (),
    warnings: Sequence[str] = (),
) -> str:
    marks = sorted(marks, key=lambda one: (_ORDER.index(one.kind), -len(one.places)))
    stride = 1 + sum(len(one.places) for one in marks) // _MAX_POINTS
    rows = [
        f'<tr><th><button data-mark="{number}">({x:.1f}, {y:.1f})</button></th><td>{escape(one.text)}</td></tr>'
        for number, one in enumerate(marks[:_MAX_LISTED])
        for x, y in [one.places.mean(axis=0).tolist()]
    ]
    rows += [f"<tr><td></td><td>and {len(marks) - _MAX_LISTED} smaller ones</td></tr>"] * (len(marks) > _MAX_LISTED)
    content = {
        "map": picture_of(grid),
        "ways": [way.round(2).tolist() for way in ways],
        "loops": [loop.round(2).tolist() for loop in loops],
        "marks": [{"kind": one.kind, "places": one.places[::stride].round(2).tolist()} for one in marks],
    }
    return filled_page(
        title,
        "map_page.html",
        notes=notes(findings, warnings),
        marks="".join(rows) or "<tr><td>Nothing is doubtful, and nothing has changed.</td></tr>",
        facts=fact_rows(facts),
        content=script_data(content),
        script=map_script() + own("map_page.js"),
    )
