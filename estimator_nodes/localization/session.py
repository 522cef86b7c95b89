"""A localizer's life on a robot, where maps, poses, parameters and measurements come in any order."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes.calibration.findings import Finding, no_mount, no_odometry
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.saved_pose import load_pose, save_pose
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.perception.feed import Feed, Measurement
from estimator_nodes.perception.points import sensor_number

_log = logging.getLogger(__name__)
_SAVED_COVARIANCE = np.diag([0.3, 0.3, 0.2]) ** 2  # the robot may have rolled on after the last save
_FEW, _AT_START = 0.01, 50  # share and number of measurements that may be lost with no word
_SAVE_STEP = 0.05  # m or rad; a parked robot does not wear out its disk


class Session:
    """`save_problem` and `map_problem` say why the pose could not be saved, and why a map was refused."""

    def __init__(self, parameters: LocalizerParameters, last: Localization | None = None) -> None:
        """It goes on from an earlier session's `last` result, if given one."""
        self.parameters = parameters
        self.feed = Feed(parameters.frames)
        self.feed.given_mount = lambda measurement: self.parameters.laser.mount.of(measurement)
        self.localizer: Localizer | None = None
        self.last, self._placed = last, 0
        self.save_problem = self.map_problem = ""
        self._offered: OccupancyGrid | None = None
        self._loading: Future[Localizer] | None = None
        self._loader = ThreadPoolExecutor(1, "map")
        self._asked: tuple[Estimate | None, Pose | None] | None = None  # the last request, until a result follows it
        self._saved: Pose | None = None
        self._searcher, self._writer = ThreadPoolExecutor(1, "search"), ThreadPoolExecutor(1, "save")
        if parameters.map_file:
            self._replace(Localizer.from_file(Path(parameters.map_file), self._from_here(parameters), self._searcher))

    @property
    def needs_pose(self) -> bool:
        """As nav2_amcl does, a particle filter alone waits for a pose, or to be told to search."""
        parameters = self.parameters
        return not (
            parameters.filter in ("auto", "dml", "dynamic") or parameters.set_initial_pose or self._asked or self.last
        )

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the robot's set-up."""
        feed, findings = self.feed, self.localizer.findings if self.localizer else []
        known, cure = (
            feed.transforms.frames(),
            "Publish it, or set the laser_mount parameters, which `calibrate` finds.",
        )
        for frame in sorted(feed.unmounted):
            findings.append(no_mount(frame, feed.base_frame, known, feed.transforms.stray_parent(frame) + cure))
        if feed.dropped > max(_FEW * self._placed, _AT_START):
            cause = f"{feed.last_loss}. Check the clocks and tf."
            findings.append(Finding("scans_skipped", f"{feed.dropped} measurements could not be placed: {cause}"))
        return findings + [no_odometry(feed.frames.odom_frame_id, feed.base_frame, known)] * feed.lacks_odometry

    @property
    def is_loading(self) -> bool:
        return self._loading is not None

    def set_map(self, grid: OccupancyGrid) -> None:
        """It is prepared in the background, while the last map goes on serving. The same map again is no news."""
        if self._offered is not None and (self.parameters.first_map_only or grid.equals(self._offered)):
            return
        if self._loading is not None:
            self._loading.cancel()
        self._offered = grid
        self._loading = self._loader.submit(Localizer, grid, self._from_here(self.parameters), self._searcher)

    def take_map(self, wait: bool = False) -> None:
        """Put a prepared map to use."""
        if self._loading is not None and (wait or self._loading.done()):
            loading, self._loading = self._loading, None
            try:
                self._replace(loading.result())
                self.map_problem = ""
            except EstimatorError as error:
                self.map_problem, self._offered = str(error), None

    def set_parameters(self, parameters: LocalizerParameters) -> None:
        """Raises EstimatorError, and changes nothing, if a new map file cannot be used."""
        self.take_map(wait=True)
        if parameters.map_file and parameters.map_file != self.parameters.map_file:
            self._replace(Localizer.from_file(Path(parameters.map_file), self._from_here(parameters), self._searcher))
        elif self.localizer is not None:
            self._replace(Localizer(self.localizer.world, self._from_here(parameters), self._searcher))
        self.parameters, self.feed.frames = parameters, parameters.frames

    def set_pose(self, start: Estimate | None, stamp: float | None = None) -> None:
        """Start at a pose that held at the stamp, or, with None, search the whole map."""
        odometry = None
        if stamp:
            with suppress(TransformError):  # then the pose is taken to hold now
                odometry = self.feed.odometry(stamp)
        if self.localizer is not None:
            self.localizer.reset(start, odometry)
        self._asked = (start, odometry)

    def add(self, measurement: Measurement, token: Any) -> None:
        if self.feed.add(measurement, token) and self.localizer is not None:
            self.localizer.rewind()

    def results(self) -> Iterator[tuple[Localization, Any]]:
        """Localize all that can be placed by now. Each result comes with its measurement's token."""
        self.take_map()
        for placed in self.feed.ready():
            self.feed.echoes_odometry = self.parameters.odometry.publish and self.feed.lacks_odometry
            if self.localizer is not None:
                self.localizer.checks.base_frame = self.feed.base_frame
            self._placed += 1
            if self.localizer is not None and not self.needs_pose and (result := self.localizer.observe(placed)):
                self.last, self._asked = result, None
                yield result, placed.token

    def save(self) -> None:
        """Write a trusted pose in the background, if the robot has moved."""
        if self.parameters.saved_pose_filepath and self.last and self.last.state is State.TRACKING:
            pose = self.last.map_from_base
            moved = None if self._saved is None else self._saved.step_to(pose)
            if moved is None or max(moved.distance, abs(moved.yaw)) > _SAVE_STEP:
                self._saved = pose
                self._writer.submit(
                    self._write, Path(self.parameters.saved_pose_filepath).expanduser(), pose, self._map
                )

    def save_current_map(self) -> Path:
        """Raises EstimatorError rather than replace a file."""
        current = self.localizer.filter.current_map() if self.localizer else None
        if current is None:
            raise EstimatorError("there is no current map. It needs the filter auto or dynamic, and a trusted pose.")
        path = Path(self.parameters.saved_map_filepath).expanduser().absolute()
        if path.suffix != ".yaml" or path.exists() or path.with_suffix(".png").exists():
            raise EstimatorError(f"{path}: is taken, or is no .yaml name. Set saved_map_filepath to a new one.")
        save_grid(current, path)
        return path

    def close(self) -> None:
        self.save()
        self._writer.shutdown()
        for worker in (self._searcher, self._loader):
            worker.shutdown(wait=False, cancel_futures=True)

    def _write(self, path: Path, pose: Pose, map_fingerprint: str) -> None:
        try:
            save_pose(path, pose, map_fingerprint)
            self.save_problem = ""
        except EstimatorError as error:
            self.save_problem, self._saved = f"the pose is not saved: {error}", None

    def _from_here(self, parameters: LocalizerParameters) -> LocalizerParameters:
        """Once there is a pose, the initial one is past, and may well lie off a new map."""
        return dataclasses.replace(parameters, set_initial_pose=False) if self.last else parameters

    def _replace(self, localizer: Localizer) -> None:
        """Carry the pose over. If it lies off a new map, the new localizer searches."""
        self._map = localizer.grid.fingerprint
        if self.last is None and self._asked is None:
            self._recall(localizer.parameters)
        with suppress(EstimatorError):
            if self._asked is not None:
                localizer.reset(*self._asked)
            elif self.last is not None:
                last = self.last
                start = Estimate(last.map_from_base, last.covariance) if last.state is State.TRACKING else None
                localizer.carry_on(start, last.odom_from_base)
        self.localizer, localizer.checks.name = localizer, self._laser_of

    def _laser_of(self, sensor: int) -> tuple[str, Transform] | None:
        for frame in self.feed.transforms.frames():
            if sensor_number(frame) == sensor:
                with suppress(TransformError):
                    return frame, self.feed.transforms.lookup(self.feed.base_frame, frame)
        return None

    def _recall(self, parameters: LocalizerParameters) -> None:
        """A saved pose is only a start: health and the search check it against the scans like any other."""
        path = Path(parameters.saved_pose_filepath).expanduser()
        if parameters.saved_pose_filepath and not parameters.set_initial_pose and path.exists():
            try:
                self._asked = (Estimate(load_pose(path, self._map), _SAVED_COVARIANCE), None)
            except EstimatorError as error:
                _log.warning("starting without the saved pose: %s", error)
