"""`compare`: the results of several replays, side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from plotly.offline import get_plotlyjs

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_json, short_name
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.output_files import note_input, refuse_existing, write_atomically
from estimator_nodes.tools.report.parts import filled_page, own, script_data
from estimator_nodes.tools.run_log import EvenSample
from estimator_nodes.tools.trajectory import Trajectory

_MAX_RUNS, _MAX_DRAWN, _MAX_WALLS, _MAX_PARTINGS = 12, 4000, 30_000, 10
_APART, _TOGETHER = 0.1, 0.05  # m from which two paths have parted, and within which they have met again
_LOWER_IS_BETTER = ("scan_error_m", "rmse_m", "max_error_m", "yaw_rms_deg", "filter_seconds")
_ABSENT = "\N{EN DASH}"


class Run(NamedTuple):
    name: str
    summary: dict[str, Any]
    path: Trajectory


class Parting(NamedTuple):
    """Seconds count from the first run's start. `place` is the first run's, where they part."""

    run: str
    began: float
    ended: float
    max_gap_m: float
    place: list[float]


def compare(folders: Sequence[Path], out: Path, overwrite: bool = False) -> dict[str, Any]:
    """Writes the page. Each path is set against the first."""
    if not 1 <= len(folders) <= _MAX_RUNS or out.suffix.lower() not in (".html", ".htm"):
        raise EstimatorError(f"give up to {_MAX_RUNS} folders that replay wrote, and --out FILE.html.")
    runs = [_load(folder, number) for number, folder in enumerate(folders, 1)]
    refuse_existing(out, overwrite)
    first, summaries = runs[0], [run.summary for run in runs]
    gaps = [_gaps(first.path, run.path) for run in runs]
    partings = [one for run, rows in zip(runs, gaps, strict=True) for one in _partings(run.name, rows)]
    given = [one if isinstance(one := summary.get("parameters"), dict) else {} for summary in summaries]
    differing = [name for name in _keys(given) if len({str(one.get(name)) for one in given if one}) > 1]
    figures = [{**one, "findings": _codes(one)} for one in summaries]
    shown = [
        key
        for key in _keys([dict.fromkeys(_LOWER_IS_BETTER), *figures])
        if key not in ("version", "parameters", "skipped_because") and any(key in one for one in figures)
    ]
    notes = [f"{run.name} does not record its parameters." for run, one in zip(runs, given, strict=True) if not one]
    notes += [
        f"{run.name} shares no stamp with {first.name}." for run, rows in zip(runs, gaps, strict=True) if not len(rows)
    ]
    notes += [
        f"These runs differ in their {key}, so their figures may not compare."
        for key in ("bag", "map", "scans")
        if len({str(one[key]) for one in summaries if key in one}) > 1
    ]
    paths = [run.path.poses[:: 1 + len(run.path.poses) // _MAX_DRAWN, :2].T.round(3).tolist() for run in runs]
    drawn = {
        "runs": [
            {"name": run.name, "path": path, "gaps": _peaks(rows)}
            for run, path, rows in zip(runs, paths, gaps, strict=True)
        ],
        "walls": _walls(first.summary.get("map")),
        "partings": [one._asdict() for one in partings],
    }
    page = filled_page(
        f"Comparison of {', '.join(run.name for run in runs)}",
        "compare.html",
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in notes),
        parameters=_table(runs, given, differing) if differing else "<p>None.</p>",
        figures=_table(runs, figures, shown),
        partings="".join(f"<li>{escape(_described(one))}</li>" for one in partings)
        or f"<li>Nowhere by {_APART:g} m.</li>",
        content=script_data(drawn),
        plotly=get_plotlyjs(),
        script=own("compare.js"),
    )
    write_atomically(out, page.encode(errors="replace"))
    return {"runs": len(runs), "differing_parameters": differing, "partings": drawn["partings"], "page": str(out)}


def _load(folder: Path, number: int) -> Run:
    if not (folder / "summary.json").is_file() or not (folder / "trajectory.tum").is_file():
        raise EstimatorError(f"{folder}: has no summary.json and trajectory.tum. Give a folder that replay wrote.")
    summary = read_json(folder / "summary.json")
    if not isinstance(summary, dict) or summary.get("version") != 1:
        raise EstimatorError(f"{folder / 'summary.json'}: is no summary of version 1. Replay the recording again.")
    note_input(folder / "report.html")
    return Run(f"{number}: {short_name(folder)}", summary, Trajectory.load(folder / "trajectory.tum"))


def _keys(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _codes(summary: dict[str, Any]) -> str:
    findings = found if isinstance(found := summary.get("findings"), list) else []
    return ", ".join(str(one.get("code")) for one in findings if isinstance(one, dict)) or "none"


def _gaps(first: Trajectory, other: Trajectory) -> Floats:
    """Rows of seconds, the metres between the two, and the first one's x and y."""
    pairs = zip(first.stamps.tolist(), first.poses[:, :2].tolist(), strict=True)
    rows = [(stamp, math.dist(place, pose[:2]), *place) for stamp, place in pairs if (pose := other.at(stamp))]
    return np.reshape(rows, (-1, 4)) - (first.stamps[0], 0, 0, 0)


def _partings(name: str, gaps: Floats) -> list[Parting]:
    """The widest few, in the order of time."""
    found = []
    for rows in np.split(gaps, np.flatnonzero(np.diff(gaps[:, 1] > _TOGETHER)) + 1):
        if (apart := rows[rows[:, 1] > _APART].round(3)).size:
            found.append(Parting(name, apart[0, 0], apart[-1, 0], apart[:, 1].max(), apart[0, 2:].tolist()))
    return sorted(sorted(found, key=lambda one: -one.max_gap_m)[:_MAX_PARTINGS])


def _described(one: Parting) -> str:
    where = f"({one.place[0]:.1f}, {one.place[1]:.1f})"
    return f"{one.run} parts at {where}, from {one.began:.1f} to {one.ended:.1f} s, by up to {one.max_gap_m:.2f} m"


def _peaks(gaps: Floats) -> Any:
    sample = EvenSample[list[float]](_MAX_DRAWN)
    for row in (gaps[:, :2] * (1, 100)).round(2).tolist():
        sample.offer(row.copy, row[1])
    return np.reshape(sample.items, (-1, 2)).T.tolist()


def _walls(map_file: object) -> Any:
    """Nothing, if the map is no longer where it was."""
    with suppress(EstimatorError):
        grid = as_grid(load_map(str(map_file)))
        places = grid.to_map(*np.nonzero(grid.occupied)[::-1])
        return places[:: 1 + len(places) // _MAX_WALLS].T.round(2).tolist()
    return [[], []]


def _table(runs: list[Run], columns: Sequence[Mapping[str, Any]], keys: list[str]) -> str:
    """The best of a figure is bold."""
    lines = ["<tr><td></td>" + "".join(f'<th scope="col">{escape(run.name)}</th>' for run in runs) + "</tr>"]
    for key in keys:
        values = [column.get(key) for column in columns]
        numbers = {number for value in values if (number := finite_number(value)) is not None}
        best = min(numbers) if key in _LOWER_IS_BETTER and len(numbers) > 1 else math.nan
        texts = [_ABSENT if value is None else escape(str(value)[:300]) for value in values]
        cells = (
            f"<strong>{text}</strong>" if value == best else text for value, text in zip(values, texts, strict=True)
        )
        lines.append(
            f'<tr><th scope="row">{escape(key)}</th>' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
        )
    return f'<div class="wide" tabindex="0"><table>{"".join(lines)}</table></div>'
