"""Recorded cases: a folder whose case.yaml names a map, and runs with a bag, reference poses and a start."""

from __future__ import annotations

from pathlib import Path

from estimator_nodes.files import read_yaml
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.perception.feed import Placed
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording


def read_case(folder: Path) -> tuple[Path, Pose, list[Placed]]:
    """The map's path, and the start and all scans of the first run."""
    case = read_yaml(folder / "case.yaml")
    with Bag(folder / case["runs"][0]["bag"]) as bag:
        scans = list(filter(None, Recording(bag, LocalizerParameters()).play()))
    return folder / case["map"], Pose(*case["runs"][0]["start"]), scans
