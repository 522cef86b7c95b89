"""Puts the page together. All text is escaped, since names come from the user's files."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from plotly.offline import get_plotlyjs

from estimator_nodes.calibration.findings import Finding
from estimator_nodes.maps.loading import Map
from estimator_nodes.tools.report.content import content
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog

_COMMAND = "Publish: "  # a finding's message may end in a line to paste


def render_report(
    title: str,
    world: Map,
    log: RunLog,
    reel: Reel,
    facts: Mapping[str, object],
    findings: Sequence[Finding] = (),
    warnings: Sequence[str] = (),
) -> str:
    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    notes = [*map(_finding, findings), *(f'<p class="note">{escape(warning)}</p>' for warning in warnings)]
    rows = (f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>" for key, value in facts.items())
    return Template(own("page.html")).substitute(
        title=escape(title),
        findings="".join(notes) or '<p class="note sound">This run shows nothing wrong with the set-up.</p>',
        synopsis=_synopsis(log, reel.moments[0].result.stamp),
        facts="".join(rows),
        content=json.dumps(content(world, log, reel), separators=(",", ":")).replace("<", "\\u003c"),
        style=own("page.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(own, ("map.js", "plots.js", "page.js"))),
    )


def _finding(finding: Finding) -> str:
    text, publish, command = finding.message.partition(_COMMAND)
    line = f"<code>{escape(command)}</code>" * bool(command)
    kind = "note stops" if finding.stops else "note"
    return f'<p class="{kind}"><strong>{escape(finding.code)}</strong>: {escape(text + publish)}{line}</p>'


def _synopsis(log: RunLog, start: float) -> str:
    spells = [("stopped", one) for one in log.stops.kept] + [("unsure", one) for one in log.unsure.kept]
    rows = "".join(
        f'<tr><th><button data-time="{one.began - start:.3f}">{one.began - start:.0f} s</button></th>'
        f"<td>{what} for {one.ended - one.began:.1f} s at ({one.pose.x:.1f}, {one.pose.y:.1f})"
        f"{escape(one.cause and f', {one.cause}')}</td></tr>"
        for what, one in sorted(spells, key=lambda spell: spell[1].began)
    )
    metres = log.summary()["odometry_metres"]
    counts = f"Distance: {metres:.1f} m. Stops: {log.stops.count}. Times unsure of its place: {log.unsure.count}."
    return f'<p>{counts}</p><div class="scroll"><table>{rows}</table></div>'
