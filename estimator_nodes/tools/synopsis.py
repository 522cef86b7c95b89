"""`synopsis`: a day of a robot's journal as one page. It has no script, so that a mail program may show it."""

from __future__ import annotations

import base64
import io
import math
import time
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.missions.day import ERRORS, Day, read_day
from estimator_nodes.missions.journal import Event, reading
from estimator_nodes.monitoring.mail import send_mail
from estimator_nodes.monitoring.settings import EmailParameters
from estimator_nodes.output_files import note_input, refuse_existing, write_atomically
from estimator_nodes.tools.report.parts import fact_rows, whole_page

_MAX_ROWS, _MAX_WALLS, _GAP = 1000, 200_000, 3.0  # and m between two rows of the track that are not joined


def synopsis(
    journal: Path, date: str | None, out: Path, overwrite: bool = False, mail: EmailParameters | None = None
) -> dict[str, Any]:
    note_input(journal)
    refuse_existing(out, overwrite)
    if mail and not mail.to:
        raise EstimatorError("there is nobody to mail it to. Give --params with the navigator's email.to.")
    with reading(journal) as reader:
        day = read_day(reader, date)
    figures, title = day.figures(), f"The robot's day, {day.date}"
    facts = {f"tasks {outcome}": count for outcome, count in figures["tasks"].items()}
    facts |= {
        "distance": f"{figures['metres']:.0f} m",
        "calls for help": figures["calls_for_help"],
        **figures["errors"],
    }
    tasks = [(one, f"{one.data.get('outcome')} {one.data.get('why', '')}") for one in day.events if one.kind == "task"]
    errors = [
        (one, f"{one.kind}, at ({one.x:.1f}, {one.y:.1f}) {one.floor}") for one in day.events if one.kind in ERRORS
    ]
    floors = dict.fromkeys([*(row[1] for row in day.track), *(one.floor for one, _ in errors)])
    page = '<p class="note">The journal has nothing on this day.</p>' * (not day.events)
    page += f"<main><section>{''.join(_floor(day, floor) for floor in floors)}</section><section>"
    page += f"<h2>Figures</h2><table>{fact_rows(facts)}</table>"
    page += f"<h2>Visits to places</h2><table>{fact_rows(figures['places'])}</table></section></main>"
    page += f"<h2>Errors</h2>{_table(errors)}<h2>Tasks</h2>{_table(tasks)}"
    write_atomically(out, page := whole_page(title, page))
    if mail:
        send_mail(title, "".join(f"{name}: {value}\n" for name, value in facts.items()), mail, page)
    return figures


def _table(rows: Sequence[tuple[Event, str]]) -> str:
    lines = (
        f"<tr><th>{time.strftime('%H:%M:%S', time.localtime(event.time))}</th>"
        f"<td>{escape(event.text)}</td><td>{escape(more)}</td></tr>"
        for event, more in rows[:_MAX_ROWS]
    )
    rest = f"<p>And {len(rows) - _MAX_ROWS} more.</p>" * (len(rows) > _MAX_ROWS)
    return f'<div class="wide"><table>{"".join(lines)}</table></div>{rest}' if rows else "<p>None.</p>"


def _floor(day: Day, floor: str) -> str:
    figure, note = Figure((9, 6), layout="constrained"), ""
    axes = figure.subplots()
    try:
        grid = as_grid(load_map(Path(day.maps[floor])))
        walls = grid.to_map(*np.nonzero(grid.occupied)[::-1])
        axes.plot(*walls[:: 1 + len(walls) // _MAX_WALLS].T, "s", color="0.35", markersize=0.8, markeredgewidth=0)
    except (KeyError, EstimatorError):
        note = '<p class="note">The map is not where the journal has it, so no walls are drawn.</p>'
    axes.plot(*_way(row[2:4] for row in day.track if row[1] == floor).T, color="#0072b2", linewidth=0.6, label="driven")
    for kind, marker in zip(ERRORS, "oXsD^vP", strict=True):
        if places := [(one.x, one.y) for one in day.events if (one.kind, one.floor) == (kind, floor)]:
            axes.plot(*zip(*places, strict=True), marker, label=kind, alpha=0.7)
    axes.set(aspect="equal", xlabel="m")
    figure.legend(loc="lower center", ncol=8, frameon=False)
    figure.savefig(png := io.BytesIO(), format="png", dpi=110)
    name = escape(f"Floor {floor}" if floor else "Where it drove")
    picture = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<h2>{name}</h2>{note}<img alt="The way and the errors on the map" style="width: 100%" src="{picture}">'


def _way(places: Iterable[Sequence[float]]) -> Any:
    rows: list[Sequence[float]] = [(math.nan, math.nan)]
    for place in places:
        rows += [(math.nan, math.nan)] * (math.dist(rows[-1], place) > _GAP) + [place]
    return np.array(rows)
