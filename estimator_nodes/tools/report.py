"""The report of a run: one HTML file that needs no network."""

from __future__ import annotations

import base64
import html
import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon
from matplotlib.ticker import LogLocator
from matplotlib.transforms import Affine2D

from estimator_nodes.localization.filter import State
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.tools.run_log import RunLog

_COLOURS = {State.TRACKING: "#0072b2", State.SEARCHING: "#e69f00", State.LOST: "#cc00aa"}
_MOST_PIXELS = 2500  # along a side of the grid as drawn
_STYLE = """body{font:15px/1.4 system-ui,sans-serif;max-width:1100px;margin:2em auto;padding:0 1em;color:#222}
img{max-width:100%}th{text-align:left;padding-right:2em;font-weight:normal;color:#555}td{overflow-wrap:anywhere}
.warning{background:#fff3cd;padding:.5em 1em}"""


def render_report(
    title: str, world: Map, log: RunLog, facts: Mapping[str, object], warnings: Sequence[str] = (), gif: bytes = b""
) -> str:
    """All text is escaped, since names come from the user's files."""
    rows = "".join(
        f"<tr><th>{html.escape(key)}</th><td>{html.escape(str(value))}</td></tr>" for key, value in facts.items()
    )
    parts = [f"<p class=warning>{html.escape(warning)}</p>" for warning in warnings]
    if gif:
        parts += [f'<img alt="The run from above" src="data:image/gif;base64,{base64.b64encode(gif).decode()}">']
    parts += [_synopsis(log)]
    parts += ["<h2>Path and scans</h2><p>The pose is right where the scans lie on the walls.</p>"]
    parts += [_image(map_figure(world, log), "The map with the path and scans")]
    parts += ["<h2>Over time</h2>", _image(_time_figure(log), "Uncertainty, state and error over time")]
    if log.door_angles:
        parts += ["<h2>Doors</h2>", _image(_door_figure(log), "Each door's angle over time")]
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>'
        f"<style>{_STYLE}</style>"
        f"<h1>{html.escape(title)}</h1>{''.join(parts)}<h2>Figures</h2><table>{rows}</table></html>\n"
    )


def _synopsis(log: RunLog) -> str:
    start, metres = log.results.items[0].stamp, log.summary()["odometry_metres"]
    spells = [("stopped", one) for one in log.stops.kept] + [("unsure", one) for one in log.unsure.kept]
    rows = "".join(
        f"<tr><th>{one.began - start:.0f} s</th><td>{what} for {one.ended - one.began:.1f} s at "
        f"({one.pose.x:.1f}, {one.pose.y:.1f}){html.escape(one.cause and f', {one.cause}')}</td></tr>"
        for what, one in sorted(spells, key=lambda spell: spell[1].began)
    )
    counts = f"Distance: {metres:.1f} m. Stops: {log.stops.count}. Times unsure of its place: {log.unsure.count}."
    return f"<h2>Synopsis</h2><p>{counts}</p><table>{rows}</table>"


def map_figure(world: Map, log: RunLog) -> Figure:
    results = log.results.items
    path = np.array([result.map_from_base[:2] for result in results])
    scans = np.vstack([np.empty((0, 2)), *log.scans.items])
    shown = np.vstack([path, np.percentile(scans, [0.5, 99.5], axis=0)]) if len(scans) else path
    low, high = shown.min(axis=0) - 1, shown.max(axis=0) + 1
    figure = Figure(
        figsize=(11, np.clip(1 + 10 * (high[1] - low[1]) / (high[0] - low[0]), 4, 12)), constrained_layout=True
    )
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    _draw_map(axes, world)
    axes.plot(*scans.T, ".", color="#e4502a", markersize=1.2, markeredgewidth=0, label="scans")
    if log.errors.items:
        axes.plot(
            *np.array([truth[:2] for _, truth, _, _ in log.errors.items]).T,
            ".",
            color="#009e73",
            markersize=4,
            label="reference",
        )
    for state, colour in _COLOURS.items():
        if (chosen := np.array([result.state is state for result in results])).any():
            axes.plot(*path[chosen].T, ".", color=colour, markersize=2, label=state.value)
    for result in results[:: max(1, len(results) // 60)]:
        variances, directions = np.linalg.eigh(result.covariance[:2, :2])
        width, height = 2 * np.sqrt(5.991 * np.maximum(variances, 0))
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        axes.add_patch(
            Ellipse(result.map_from_base[:2], width, height, angle=angle, fill=False, linewidth=0.5, zorder=3)
        )
    for name, (door, angle, _, near) in log.doors.items():
        for polygon in door.fixed() + [door.leaf(angle)] * near:
            axes.add_patch(Polygon(polygon, color="#007a5a", linewidth=0.8, zorder=4))
        axes.annotate(name, door.hinge[:2], xytext=(4, 4), textcoords="offset points", color="#007a5a")
    axes.plot(*path[0], "k^", label="start")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=6, frameon=False, numpoints=3, markerscale=1.5)
    return figure


def _draw_map(axes: Axes, world: Map) -> None:
    if isinstance(world, VectorMap):
        axes.add_collection(LineCollection(list(world.segments.reshape(-1, 2, 2)), colors="0.2", linewidths=0.8))
        return
    darkness = np.where(world.free, np.uint8(0), np.where(world.occupied, np.uint8(200), np.uint8(30)))
    stride = math.ceil(max(darkness.shape) / _MOST_PIXELS)
    for axis in (0, 1):  # the darkest of each block, so that thin walls stay
        darkness = np.maximum.reduceat(darkness, np.arange(0, darkness.shape[axis], stride), axis=axis)
    height, width = np.array(darkness.shape) * stride * world.resolution
    placed = Affine2D().rotate(world.origin.yaw).translate(world.origin.x, world.origin.y) + axes.transData
    axes.imshow(
        darkness, cmap="gray_r", vmin=0, vmax=255, origin="lower", extent=(0, width, 0, height), transform=placed
    )


def _time_figure(log: RunLog) -> Figure:
    results, errors = log.results.items, log.errors.items
    times = np.array([result.stamp for result in results]) - results[0].stamp
    variances = np.array([result.covariance.diagonal() for result in results])
    figure = Figure(figsize=(11, 6), constrained_layout=True)
    position, heading, states = figure.subplots(3, sharex=True, gridspec_kw={"height_ratios": [3, 3, 1]})
    position.semilogy(times, 100 * np.sqrt(variances[:, 0] + variances[:, 1]), label="reported uncertainty (1 sigma)")
    heading.semilogy(times, np.degrees(np.sqrt(variances[:, 2])))
    if errors:
        stamps, metres, radians = np.array([(stamp - results[0].stamp, a, b) for stamp, _, a, b in errors]).T
        position.semilogy(stamps, np.maximum(100 * metres, 0.1), ".", color="#009e73", markersize=3, label="error")
        heading.semilogy(stamps, np.maximum(np.degrees(np.abs(radians)), 0.01), ".", color="#009e73", markersize=3)
    order = list(_COLOURS)[::-1]
    states.step(times, [order.index(result.state) for result in results], where="post")
    states.set(yticks=range(3), yticklabels=[state.value for state in order], ylim=(-0.5, 2.5), xlabel="time (s)")
    for axes in (position, heading):
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    position.set_ylabel("position (cm)")
    heading.set_ylabel("heading (°)")
    position.legend(loc="upper right")
    return figure


def _door_figure(log: RunLog) -> Figure:
    figure = Figure(figsize=(11, 3.5), constrained_layout=True)
    axes = figure.add_subplot(xlabel="time (s)", ylabel="angle (rad, or m if it slides), ± 2 sigma")
    for name, sample in log.door_angles.items():
        stamps, angles, sigmas = np.array(sample.items).T
        axes.errorbar(
            stamps - log.results.items[0].stamp, angles, 2 * sigmas, fmt=".", markersize=3, elinewidth=0.3, label=name
        )
    axes.legend()
    return figure


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120, metadata={"Software": None})
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
