"""Running a localizer over a simulated drive."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.settings import LocalizerParameters, initial_pose_values
from estimator_nodes.maps.loading import Map
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.feed import Placed


def make_localizer(world: Map, start: Pose | None, values: dict[str, object]) -> Localizer:
    return Localizer(world, with_values(LocalizerParameters(), values | (initial_pose_values(start) if start else {})))


def follow_drive(
    localizer: Localizer, steps: Sequence[tuple[Pose, Placed]]
) -> tuple[list[Localization | None], Floats]:
    """The results, and their errors in metres."""
    results = [localizer.observe(placed) for _, placed in steps]
    pairs = zip(steps, results, strict=True)
    return results, np.array(
        [(truth.inverse() @ got.map_from_base).distance if got else np.inf for (truth, _), got in pairs]
    )
