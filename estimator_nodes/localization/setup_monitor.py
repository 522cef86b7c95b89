"""The checks of the set-up that need the map or the pose, joined to those that need neither."""

from __future__ import annotations

import numpy as np

from estimator_nodes.calibration.checks import Checks
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, Motion, State
from estimator_nodes.localization.map_check import MapCheck
from estimator_nodes.perception.points import Points

_RESCALED = 0.05  # share by which the correction of the wheels must change, for the filter to begin anew
_AIMED = 0.5  # rad; a given heading with a larger deviation says nothing


class SetupMonitor:
    def __init__(self, checks: Checks, map_check: MapCheck, resolution: float) -> None:
        self.checks, self._map_check, self._resolution = checks, map_check, resolution
        self._scales = checks.scales
        self._given: Pose | None = None  # the initial pose, moved by odometry, until a pose is confirmed

    def reset(self, start: Estimate | None) -> None:
        self._given = start.pose if start and start.covariance[2, 2] < _AIMED**2 else None
        self.checks.note("start")

    def wheels_were_rescaled(self) -> bool:
        """Since the last call, and by so much that what a filter has learned of them no longer holds."""
        before, self._scales = self._scales, self.checks.scales
        return before is not self._scales and not np.allclose(before[:2], self._scales[:2], rtol=_RESCALED)

    def after_update(self, motion: Motion, points: Points, estimate: Estimate) -> bool:
        """Returns whether the odometry has proved to turn the wrong way, so that the filter must search anew."""
        checks = self.checks
        if self._given is not None:
            given = self._given @ motion.step
            self._given = None if estimate.state is State.TRACKING else given
            if self._given is None:
                checks.compare_start(given, estimate.pose)
        mirrored = checks.stops and any(finding.code == "mirrored" for finding in checks.findings)
        if not (verdict := self._map_check.offer(motion, points, estimate, mirrored)):
            return False
        if verdict.mirrored is False:
            checks.blame_the_wheels()
        message = (
            f"the scans fit the map only if its cells are {self._resolution / verdict.scale:.3g} m wide, and not "
            f"{self._resolution:g} m. Correct `resolution` in the map's YAML file, "
            "or else the unit of the laser's ranges."
        )
        checks.note("map", *[Finding("map_scale", message, True)] * (verdict.scale != 1))
        return verdict.mirrored is False
