"""Plane filtering of one depth image file."""

from __future__ import annotations

import json
import math
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from estimator_nodes.arrays import Array
from estimator_nodes.errors import EstimatorError
from estimator_nodes.output_files import note_input, output_folder
from estimator_nodes.perception.depth_image import MAX_SIDE, DepthImage, Intrinsics
from estimator_nodes.perception.planes import PlaneParameters, Planes, filter_planes

_FILES = ("planes.csv", "planes.png", "summary.json")


def load_depth_image(path: Path, intrinsics: Intrinsics, units_per_metre: float) -> DepthImage:
    """A 16-bit PNG or PGM, or a float TIFF."""
    if not 0 < units_per_metre < math.inf:
        raise EstimatorError("--depth-scale must be above zero: 1000 for millimetres.")
    note_input(path)
    try:
        with Image.open(path) as image:
            if max(image.size) > MAX_SIDE or not (image.mode.startswith("I") or image.mode == "F"):
                raise EstimatorError(
                    f"{path}: is a {image.width} x {image.height} {image.mode} image. Give a depth image: 16-bit "
                    "grey, or float."
                )
            pixels: Array = np.asarray(image).astype(np.float32 if image.mode == "F" else np.uint16)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise EstimatorError(f"{path}: cannot be read as an image ({error}). Check the path.") from None
    return DepthImage(0.0, "optical", pixels, 1 / units_per_metre, intrinsics)


def planes_of_image(
    image: DepthImage, out: Path, parameters: PlaneParameters, seed: int = 0, overwrite: bool = False
) -> dict[str, Any]:
    with output_folder(out, _FILES, overwrite) as folder:
        rng = np.random.default_rng(seed)
        began = perf_counter()
        planes = filter_planes(image, parameters, rng)
        seconds = perf_counter() - began
        summary = {
            "version": 1,
            "points": len(planes.points),
            "outliers": len(planes.outliers),
            "filter_seconds": round(seconds, 6),
        }
        np.savetxt(
            folder / "planes.csv",
            np.hstack([planes.points, planes.normals]),
            "%.5f",
            ",",
            header="x,y,z,nx,ny,nz",
            comments="",
        )
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        _draw(image, planes).savefig(folder / "planes.png", dpi=100)
    return summary


def _draw(image: DepthImage, planes: Planes) -> Figure:
    figure = Figure(figsize=(9, 7), constrained_layout=True)
    axes = figure.add_subplot(title="Plane points, coloured by their normal; outliers as red crosses")
    depth = image.pixels * image.unit
    figure.colorbar(axes.imshow(np.ma.masked_where(~(depth > 0), depth), cmap="gray"), label="depth (m)", shrink=0.8)
    axes.set_facecolor("#fbeedd")
    camera = image.intrinsics
    outliers, points = (
        xyz[:, :2] / xyz[:, 2:] * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        for xyz in (planes.outliers, planes.points)
    )
    axes.scatter(outliers[:, 0], outliers[:, 1], s=5, c="#d62728", marker="x", linewidths=0.4)
    axes.scatter(points[:, 0], points[:, 1], s=9, c=np.clip((1 + planes.normals * (1, -1, -1)) / 2, 0, 1) ** 2)
    return figure
