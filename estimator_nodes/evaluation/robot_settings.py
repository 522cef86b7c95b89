"""The robot that a trial drives: what its owner's parameter file says, with the rest drawn at random."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameters import with_values


class RobotSettings(NamedTuple):
    """Values by parameter name."""

    navigator: Mapping[str, object] = {}
    localizer: Mapping[str, object] = {}

    def parameters(self, **drawn: object) -> NavigatorParameters:
        return with_values(NavigatorParameters(), {**drawn, **self.navigator})
