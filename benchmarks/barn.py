"""The BARN worlds in our own simulator: `barn.py WORLDS.json [NUMBER...]`.

The file maps each world's number to its `cylinders`, a list of centres, and its reference `path_metres`.
"""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.evaluation.scenes import among_posts
from estimator_nodes.navigation.floors import Goal

START = (-2.25, 3)


def cross(world: dict, seed: int) -> tuple[bool, bool, float, float, float]:
    """Whether it came within 1 m of the goal in 100 s, whether it touched, the seconds, the least gap and the score."""
    centres = np.array(world["cylinders"])
    centres = centres[(centres[:, 0] < -0.1) & (centres[:, 0] > -4.4) & (centres[:, 1] > 0.1)]  # the rest are walls
    loop, goal = among_posts(centres, np.random.default_rng(seed))
    robot, began, gap, arrived = loop.robot, 0.0, math.inf, False
    loop.navigator.start(Goal(goal, ""))
    while robot.now < 100 and gap > 0 and not arrived:
        loop.step()
        began = robot.now if math.dist(robot.base.truth[:2], START) < 0.1 and robot.now < 10 else began
        gap, arrived = min(gap, robot.gap()), math.dist(robot.base.truth[:2], goal[:2]) < 1
    best, seconds, arrived = world["path_metres"] / 2, robot.now - began, arrived and gap > 0
    return arrived, gap <= 0, seconds, gap, arrived * best / min(max(seconds, 2 * best), 8 * best)


if __name__ == "__main__":
    worlds = json.loads(Path(sys.argv[1]).read_text())
    results = {name: cross(worlds[name], int(name)) for name in sys.argv[2:] or worlds}
    arrived, touched, seconds, gaps, scores = np.array(list(results.values())).T
    missed = " ".join(name for name, result in results.items() if not result[0]) or "none"
    row = [len(results), f"{arrived.sum():.0f}", f"{touched.sum():.0f}", f"{np.median(seconds):.1f} s"]
    row += [f"{100 * gaps.min():.1f} cm", f"{scores.mean():.3f}", missed]
    print_table("BARN", ["worlds", "crossed", "contacts", "median time", "least gap", "mean score", "missed"], [row])
