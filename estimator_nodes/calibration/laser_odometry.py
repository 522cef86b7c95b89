"""Odometry from the scans alone."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.calibration.scan_pair import flat_features, match_pair
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.points import Points
from estimator_nodes.registration._submap_kernel import Submap

_KEY_STEP = 0.25  # m or rad after which a scan becomes the reference
_GOOD, _POOR = 0.7, 0.35  # shares of points that fit
_SPEEDING, _TURNING = 1.5, 4.0  # m/s^2 and rad/s^2, as deviations
_JERK = 1.5  # deviations past which a thing has moved and not the robot, as the floor does for a laser that pitches
_BLIND_SPEED = 0.5  # m/s by which the robot may differ from its last speed, where the scans cannot tell
_LONGEST = 0.5  # s for which a velocity holds


class LaserOdometry:
    """`doubt` adds up the metres by which `pose` may be off for want of anything to match, as along a bare corridor."""

    def __init__(self) -> None:
        self.pose = self.velocity = self._key = Pose()
        self.doubt, self._stamp = 0.0, -math.inf
        self._reference: Submap | None = None

    def restart(self) -> None:
        """Count from here, and from rest."""
        self._key = self.pose.step_to(self._key)
        self.pose, self.velocity, self.doubt = Pose(), Pose(), 0.0

    def predict(self, stamp: float) -> Pose:
        return self.pose @ self.motion_in(min(max(stamp - self._stamp, -_LONGEST), _LONGEST))

    def motion_in(self, seconds: float) -> Pose:
        return Pose(*(seconds * value for value in self.velocity))

    def update(self, stamp: float, points: Points | None, sweep: float, sweep_motion: Pose) -> None:
        """The points were straightened by `sweep_motion`. They are matched at mid-sweep, where an error in that
        cancels. At the first beam it would feed back into the velocity, and make it swing."""
        stamp, half = stamp + sweep / 2, Pose(*(value / 2 for value in sweep_motion)).inverse()
        if points is not None and any(half):
            points = points.with_rows(np.hstack([half.apply(points.xy), Pose(yaw=half.yaw).apply(points.normals)]))
        seconds = min(abs(stamp - self._stamp), _LONGEST)
        scan = None if points is None else flat_features(points, all_if_few=True)
        pose, share, pinned = self.predict(stamp), 0.0, False
        if scan is not None and self._reference is not None:
            guess = self._key.step_to(pose)
            sigmas = (0.02 + _SPEEDING * seconds**2, 0.02 + _TURNING * seconds**2)
            found = match_pair(self._reference, scan, guess, sigmas)
            for turn in (sigmas[1], -sigmas[1], 2 * sigmas[1], -2 * sigmas[1]):
                if found.share < _GOOD:
                    other = match_pair(self._reference, scan, guess @ Pose(yaw=turn), sigmas)
                    found = other if other.share > found.share + 0.05 else found
            if guess.step_to(found.step).distance > _JERK * sigmas[0]:
                held = match_pair(self._reference, scan, guess, (sigmas[0] / 4, sigmas[1] / 10))
                found = held if held.share > _POOR else found
            if (share := found.share) > _POOR:
                pinned = found.covariance.trace() < 1
                pose = self._key @ found.step
        if seconds and self._reference is not None:
            rate = min(seconds / 0.1, 1.0)  # over a shorter time, the pose's jitter would swamp it
            moved = self.pose.step_to(pose) if share > _POOR else Pose()
            self.velocity = Pose(
                *(old + rate * (new / seconds - old) for old, new in zip(self.velocity, moved, strict=True))
            )
            self.doubt += _BLIND_SPEED * seconds * (not pinned)
        self.pose, self._stamp, step = pose, stamp, self._key.step_to(pose)
        if scan is not None and (share < _GOOD or max(step.distance, abs(step.yaw)) > _KEY_STEP):
            self._reference, self._key = Submap.of(scan), pose
