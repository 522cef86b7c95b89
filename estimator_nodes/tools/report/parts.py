"""What all pages share. All text is escaped, since names come from the user's files."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from estimator_nodes.calibration.findings import Finding
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.picture import draw_grid

_COMMAND = "Publish: "  # a finding's message may end in a line to paste
_MAX_PIXELS = 2500  # along a side of the grid as drawn


def own(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def whole_page(title: str, body: str) -> str:
    """`body` is HTML. Scripts are allowed only if it has one of ours."""
    scripts = "script-src 'unsafe-inline'; " * ("<script>" in body)
    return Template(own("shell.html")).substitute(
        title=escape(title), style=own("page.css"), scripts=scripts, body=body
    )


def filled_page(title: str, template: str, **parts: str) -> str:
    return whole_page(title, Template(own(template)).substitute(parts))


def map_script() -> str:
    """The one that the console draws its map with."""
    return files("estimator_nodes.console").joinpath("page").joinpath("canvas.js").read_text(encoding="utf-8")


def script_data(data: object) -> str:
    """JSON that cannot end its script element."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def picture_of(grid: OccupancyGrid) -> dict[str, Any]:
    """As canvas.js takes a map."""
    png, placement = draw_grid(grid, _MAX_PIXELS)
    return placement | {"picture": f"data:image/png;base64,{base64.b64encode(png).decode()}"}


def notes(findings: Sequence[Finding], warnings: Sequence[str]) -> str:
    return "".join([*map(_finding, findings), *(f'<p class="note">{escape(warning)}</p>' for warning in warnings)])


def fact_rows(facts: Mapping[str, object]) -> str:
    return "".join(f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>" for key, value in facts.items())


def _finding(finding: Finding) -> str:
    text, publish, command = finding.message.partition(_COMMAND)
    line = f'<code>{escape(command)}</code><button class="copy">Copy</button>' * bool(command)
    kind = "note stops" if finding.stops else "note"
    return f'<p class="{kind}"><strong>{escape(finding.code)}</strong>: {escape(text + publish)}{line}</p>'
