"""A localizer's life on a robot, where maps, poses, parameters and measurements come in any order."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform_buffer import TransformError
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.loading import Map
from estimator_nodes.perception.feed import Feed, Measurement


class Session:
    def __init__(self, parameters: LocalizerParameters) -> None:
        self.parameters = parameters
        self.feed = Feed(parameters.frames)
        self.localizer = Localizer.from_file(Path(parameters.map_file), parameters) if parameters.map_file else None
        self.last: Localization | None = None
        self._asked: tuple[Estimate | None, Pose | None] | None = None  # the last request, until a result follows it

    @property
    def needs_pose(self) -> bool:
        """As nav2_amcl does, a particle filter waits for a pose, or to be told to search."""
        return not (self.parameters.set_initial_pose or self._asked or self.last)

    def set_map(self, world: Map) -> None:
        if self.localizer is None or not self.parameters.first_map_only:
            self._replace(Localizer(world, self.parameters))

    def set_parameters(self, parameters: LocalizerParameters) -> None:
        """Raises EstimatorError, and changes nothing, if a new map file cannot be used."""
        if parameters.map_file and parameters.map_file != self.parameters.map_file:
            self._replace(Localizer.from_file(Path(parameters.map_file), parameters))
        elif self.localizer is not None:
            self._replace(Localizer(self.localizer.world, parameters))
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
        for placed in self.feed.ready():
            if self.localizer is not None and not self.needs_pose and (result := self.localizer.observe(placed)):
                self.last, self._asked = result, None
                yield result, placed.token

    def _replace(self, localizer: Localizer) -> None:
        """Carry the pose over. If it lies off a new map, the new localizer searches."""
        with suppress(EstimatorError):
            if self._asked is not None:
                localizer.reset(*self._asked)
            elif self.last is not None:
                last = self.last
                start = Estimate(last.map_from_base, last.covariance) if last.state is State.TRACKING else None
                localizer.reset(start, last.odom_from_base)
        self.localizer = localizer
