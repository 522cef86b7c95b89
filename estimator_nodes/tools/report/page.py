"""Puts the page together. All text is escaped, since names come from the user's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from plotly.offline import get_plotlyjs

from estimator_nodes.calibration.findings import Finding
from estimator_nodes.maps.loading import Map
from estimator_nodes.tools.report.content import content, scale_of, start_of
from estimator_nodes.tools.report.parts import fact_rows, filled_page, map_script, notes, own, script_data
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog

_WORST = {
    "error": "position {:.1f} cm off",
    "yaw_error": "heading {:.1f}° off",
    "scan_error": "scan {:.1f} cm from the map",
    "sigma": "position uncertain by {:.1f} cm",
}
_CHANGES = {"gone": "gone since mapping", "new": "new since mapping", "unmapped": "new, beyond the mapped floor"}
_MAX_CHANGES = 20


def render_report(
    title: str,
    world: Map,
    log: RunLog,
    reel: Reel,
    facts: Mapping[str, object],
    findings: Sequence[Finding] = (),
    warnings: Sequence[str] = (),
) -> str:
    start = start_of(log, reel)
    return filled_page(
        title,
        "page.html",
        findings=notes(findings, warnings) or '<p class="note sound">This run shows nothing wrong with the set-up.</p>',
        synopsis=_synopsis(log, reel, start),
        worst=_worst(reel, start),
        facts=fact_rows(facts),
        content=script_data(content(world, log, reel)),
        plotly=get_plotlyjs(),
        script="\n".join([map_script(), *map(own, ("map.js", "plots.js", "page.js"))]),
    )


def _jump(seconds: float, text: str) -> str:
    return f'<tr><th><button data-time="{seconds:.3f}">{seconds:.2f} s</button></th><td>{escape(text)}</td></tr>'


def _worst(reel: Reel, start: float) -> str:
    return "".join(
        _jump(stamp - start, f"{text.format(value * scale_of(name))}, {moment.result.state.value}")
        for name, text in _WORST.items()
        for value, stamp, moment in reel.peaks[name].kept
    )


def _synopsis(log: RunLog, reel: Reel, start: float) -> str:
    spells, changes = (("stopped", log.stops), ("unsure", log.unsure)), reel.changes.named()
    events = [
        (
            one.began,
            f"{what} for {one.ended - one.began:.1f} s at ({one.pose.x:.1f}, {one.pose.y:.1f})"
            + (one.cause and f", {one.cause}"),
        )
        for what, kind in spells
        for one in kind.kept
    ]
    events += [
        (stamp, f"{_CHANGES[kind]}: {size:.1f} m across, at ({x:.1f}, {y:.1f})")
        for kind, stamp, (x, y), size in changes[:_MAX_CHANGES]
    ]
    rows = "".join(_jump(stamp - start, text) for stamp, text in sorted(events))
    counts = (
        f"Distance: {log.summary()['odometry_metres']:.1f} m. Stops: {log.stops.count}. "
        f"Times unsure of its place: {log.unsure.count}. Changes to the map of 1 m or more: {len(changes)}."
    )
    return f'<p>{counts}</p><div class="scroll"><table>{rows}</table></div>'
