"""Several recordings of one building, each with its poses from a file or from the localizer."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.perception.feed import Placed
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.trajectory import Trajectory

_log = logging.getLogger(__name__)


def paired(bags: Sequence[Path], poses: Sequence[Path]) -> list[tuple[Path, Path | None]]:
    if poses and len(poses) != len(bags):
        raise EstimatorError(f"there are {len(bags)} bags and {len(poses)} files after --poses. Give one for each bag.")
    return [(bag, poses[number] if poses else None) for number, bag in enumerate(bags)]


def no_scan(bag_path: Path, poses_path: Path | None) -> EstimatorError:
    return EstimatorError(f"{bag_path}: has no usable scan with a pose. {_cure(poses_path)}")


def with_poses(bag_path: Path, poses_path: Path | None, localizer: Localizer) -> Iterator[tuple[Placed, Pose]]:
    """The measurements that have a `map_from_base`."""
    trajectory = Trajectory.load(poses_path) if poses_path else None
    offered = posed = 0
    localizer.restart()
    with Bag(bag_path) as bag:
        for placed in Recording(bag, localizer.parameters).play():
            if placed is None:
                raise EstimatorError(f"{bag_path}: its clock jumps back. Give each session as a bag of its own.")
            if trajectory:
                pose = trajectory.at(placed.measurement.stamp)
            else:
                result = localizer.observe(placed)
                pose = result.map_from_base if result and result.state is State.TRACKING else None
            offered, posed = offered + 1, posed + (pose is not None)
            if pose is not None:
                yield placed, pose
    if 0 < posed < offered / 2:
        _log.warning("%s: only %d of %d scans have a pose. %s", bag_path, posed, offered, _cure(poses_path))


def _cure(poses_path: Path | None) -> str:
    return f"Check that {poses_path} belongs to it." if poses_path else "Give --initial-pose, or --poses."
