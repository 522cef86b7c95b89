"""A picture of one errand from above."""

from __future__ import annotations

import io
import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.safety.footprint import Footprint
from estimator_nodes.simulation.world import TORSO, World

_MARGIN, _CLOSE_UP = 2.0, 2.0  # m around the whole errand, and around its end


def draw_errand(
    grid: OccupancyGrid,
    track: Floats,
    goal: Pose,
    shape: Footprint,
    caption: str,
    world: World | None = None,
    time: float = 0.0,
) -> bytes:
    """A PNG of the whole errand, and of where it ended. `track` has rows of x, y and yaw."""
    figure, end = Figure((12, 7)), Pose(*track[-1].tolist())
    places = np.vstack([track[:, :2], goal[:2]])
    views = [(places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN)]
    views.append((track[-1, :2] - _CLOSE_UP, track[-1, :2] + _CLOSE_UP))
    walls = grid.to_map(*np.nonzero(grid.occupied)[::-1])
    for axes, (low, high) in zip(figure.subplots(1, 2), views, strict=True):
        shown = walls[np.all((walls > low) & (walls < high), axis=1)]
        axes.plot(*shown.T, "s", color="0.25", markersize=max(400 * grid.resolution / (high - low).max(), 0.5))
        if world:
            for box in [*world.boxes, *world.holes, *(table.top() for table in world.tables)]:
                colour = "#56b4e9" if box in world.holes else "#e8d5b0"
                axes.add_patch(Rectangle(box[:2], box.x1 - box.x0, box.y1 - box.y0, color=colour))
            for person in world.people:
                axes.add_patch(Circle(person.body(time)[-1][:2], TORSO, color="#e69f00"))
        axes.plot(*track[:, :2].T, color="#0072b2", label="driven")
        axes.plot(*track[0, :2], "o", color="#0072b2", label="start")
        axes.plot(goal.x, goal.y, "*", color="#009e73", markersize=14, label="goal")
        outline = end.apply(shape.outline(0.02))
        axes.fill(*outline.T, color="#d55e00", alpha=0.6, label="where it ended")
        axes.plot(*end.apply(np.array([(0, 0), (shape.radius, 0)])).T, color="black")
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel="x, m", ylabel="y, m")
    figure.subplots_adjust(0.06, 0.16, 0.98, 0.9)
    key = "Tan: unmapped furniture. Light blue: drops. Orange: people." if world else None
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncol=4, title=key)
    figure.suptitle(textwrap.fill(caption[:400], 130).replace("$", r"\$"))
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return png.getvalue()
