"""Accuracy and time on recordings: recorded.py FOLDER... [--map MAP] [--filter F] [--global].

A folder holds one map (map.yaml, or a vector map's .txt), and bags, each with reference poses in NAME.tum beside it.
A replay starts at the first reference pose. Where the reference jumps, the robot is taken to have been carried off.
"""

from __future__ import annotations

import argparse
import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.localization.settings import FILTERS, LocalizerParameters, initial_pose_values
from estimator_nodes.parameters import with_values
from estimator_nodes.tools.replay import replay
from estimator_nodes.tools.trajectory import Trajectory

HEADER = ["recording", "RMSE", "worst", "misled", "false alarms", "found again", "a scan", "findings"]
CARRIED, FOUND = 2.0, 0.5  # m by which the reference outruns 2 m/s, and within which a pose is right


def results_of(out: Path, stamps: np.ndarray) -> Iterator[Localization | None]:
    """From replay's own files, at these stamps."""
    poses = Trajectory.load(out / "trajectory.tum")
    rows = [line.split(",") for line in (out / "status.csv").read_text().splitlines()[1:]]
    at = {round(1000 * stamp): k for k, stamp in enumerate(poses.stamps)}
    for stamp in stamps:
        if (k := at.get(round(1000 * stamp))) is None:
            yield None
        else:
            xx, xy, yy, yaw = map(float, rows[k][2:])
            covariance = np.array([[xx, xy, 0], [xy, yy, 0], [0, 0, yaw]])
            yield Localization(stamp, Pose(*poses.poses[k]), Pose(), covariance, State(rows[k][1]), True)


def recoveries(truth: Trajectory, results: list[Localization | None], unknown_start: bool) -> str:
    """The legs that end at the right place, and the median way until the pose is right for good."""
    steps = np.hypot(*np.diff(truth.poses[:, :2], axis=0).T)
    jumps = 1 + np.flatnonzero(steps > CARRIED + 2 * np.minimum(np.diff(truth.stamps), 1))
    jumps = jumps[np.diff(truth.stamps)[jumps - 1] < 2 * np.median(np.diff(truth.stamps))]
    ways, metres = np.r_[0, np.cumsum(steps)], []
    for leg in np.split(np.arange(len(results)), jumps)[not unknown_start :]:
        off = [k for k in leg if not (one := results[k]) or one.map_from_base.step_to(truth.poses[k]).distance > FOUND]
        metres.append(0.0 if not off else np.inf if off[-1] == leg[-1] else ways[off[-1] + 1] - ways[leg[0]])
    return f"{np.isfinite(metres).sum()} of {len(metres)}, after {np.median(metres):.1f} m" if metres else ""


def rows(given: argparse.Namespace) -> Iterator[list[object]]:
    for folder in given.folders:
        map_path = given.map or next(folder.glob("*.txt"), folder / "map.yaml")
        for reference in sorted(folder.glob("*.tum")):
            truth = Trajectory.load(reference)
            bag = next(path for suffix in ("", ".bag", ".mcap") if (path := reference.with_suffix(suffix)).exists())
            parameters = dataclasses.replace(LocalizerParameters(), filter=given.filter)
            if not given.unknown_start:
                parameters = with_values(parameters, initial_pose_values(truth.poses[0].tolist()))
            with tempfile.TemporaryDirectory() as out:
                summary = replay(bag, map_path, Path(out), parameters, report=False)
                results = list(results_of(Path(out), truth.stamps))
            got = figures_of([(Pose(*pose), None) for pose in truth.poses], results)
            found = recoveries(truth, results, given.unknown_start)
            yield [
                f"{folder.name}/{bag.name}",
                *(("", "") if found else (f"{100 * got.rmse:.1f} cm", f"{got.worst:.2f} m")),
                f"{got.misled:.1%}",
                f"{got.false_alarms:.1%}",
                found,
                f"{1000 * summary['filter_seconds'] / summary['scans']:.2f} ms",
                ", ".join(finding["code"] for finding in summary["findings"]),
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--map", type=Path, help="for all folders, in place of their own")
    parser.add_argument("--filter", choices=[name for name in FILTERS if name != "door"], default="auto")
    parser.add_argument("--global", dest="unknown_start", action="store_true", help="give no initial pose")
    arguments = parser.parse_args()
    print_table(arguments.filter, HEADER, rows(arguments))
