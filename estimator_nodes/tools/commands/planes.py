"""The command that filters one depth image."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from estimator_nodes.tools.commands.options import FORCE, Commands


def add(commands: Commands) -> None:
    planes = commands.add_parser("planes", parents=[FORCE], help="find the planes in one depth image, and draw them")
    planes.add_argument("image", type=Path, help="a 16-bit PNG or PGM, or a float TIFF")
    planes.add_argument("--intrinsics", type=float, nargs=4, required=True, metavar=("FX", "FY", "CX", "CY"))
    planes.add_argument("--depth-scale", type=float, required=True, metavar="UNITS_PER_METRE")
    planes.add_argument("--out", type=Path, required=True, metavar="DIR")
    planes.add_argument("--params", type=Path, metavar="FILE", help="depth_filter's parameter file")
    planes.add_argument("--seed", type=int, default=0)
    planes.set_defaults(act=_planes)


def _planes(args: argparse.Namespace) -> int:
    from estimator_nodes.nodes.bringup.plan import offline
    from estimator_nodes.perception.depth_image import Intrinsics
    from estimator_nodes.tools.planes import load_depth_image, planes_of_image

    parameters = offline(args.params)["depth_filter"]
    image = load_depth_image(args.image, Intrinsics(*args.intrinsics), args.depth_scale)
    print(json.dumps(planes_of_image(image, args.out, parameters.depth.fspf, abs(args.seed), args.force)))
    return 0
