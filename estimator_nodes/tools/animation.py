"""The demo from above, as a GIF."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from estimator_nodes.maps.doors import Door
from estimator_nodes.simulation.base import RADIUS
from estimator_nodes.simulation.world import TORSO, World

_SCALE, _MARGIN = 70, 1.3  # pixels a metre, and m around the robot's path
_MAX_FRAMES, _FRAME_MILLISECONDS = 220, 70


def animation(world: World, doors: Sequence[Door], scenes: Sequence[dict[str, Any]]) -> bytes:
    """`scenes` are the simulator's, each with the navigator's state added."""
    path = np.array([scene["robot"][:2] for scene in scenes])
    low, high = path.min(axis=0) - (2 * _MARGIN, _MARGIN), path.max(axis=0) + (2 * _MARGIN, _MARGIN)

    def pixels(points: Any) -> list[float]:
        return ((np.reshape(points, (-1, 2)) - (low[0], high[1])) * (_SCALE, -_SCALE)).ravel().tolist()

    def disc(draw: ImageDraw.ImageDraw, x: float, y: float, radius: float, colour: str) -> None:
        draw.ellipse(pixels([x - radius, y + radius, x + radius, y - radius]), colour)

    still = Image.new("RGB", tuple(np.rint(_SCALE * (high - low)).astype(int).tolist()), "white")
    draw = ImageDraw.Draw(still)
    for box in world.boxes + [table.top() for table in world.tables]:
        draw.rectangle(pixels([box.x0, box.y1, box.x1, box.y0]), "#e8d5b0")
    for segments, colour in ((world.walls.segments, "#333333"), (world.glass, "#9fd3ee")):
        for segment in segments:
            draw.line(pixels(segment), colour, 2)
    frames = []
    for number in range(0, len(scenes), math.ceil(len(scenes) / _MAX_FRAMES)):
        scene, frame = scenes[number], still.copy()
        draw, (x, y, yaw) = ImageDraw.Draw(frame), scene["robot"]
        draw.line(pixels(path[: number + 2]), "#a6cee3", 3)
        for door, angle in zip(doors, scene["doors"], strict=False):
            draw.polygon(pixels(door.leaf(angle)), "#007a5a")
        for person in scene["people"]:
            disc(draw, person[0], person[1], TORSO, "#e69f00")
        disc(draw, x, y, RADIUS, "#0072b2")
        draw.line(pixels([x, y, x + RADIUS * math.cos(yaw), y + RADIUS * math.sin(yaw)]), "white", 2)
        draw.line(pixels(scene["arm"]), "#d55e00", 4)
        draw.rectangle((0, 0, still.width, 20), "#333333")
        draw.text((6, 4), f"{scene['stamp']:.0f} s   {scene['navigation'][:110]}", "white")
        frames.append(frame.quantize(16, Image.Quantize.FASTOCTREE if hasattr(Image, "Quantize") else 2))
    gif = io.BytesIO()
    frames[0].save(gif, "GIF", save_all=True, append_images=frames[1:], duration=_FRAME_MILLISECONDS, loop=0)
    return gif.getvalue()
