"""What the parts of the navigator share: what it knows at this step, and what it says."""

from __future__ import annotations

from collections.abc import Callable, Generator
from enum import Enum
from typing import NamedTuple, TypeVar

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Graph
from estimator_nodes.navigation.dead_band import DeadBand
from estimator_nodes.navigation.driver import Driver
from estimator_nodes.navigation.floors import FloorWatch, Goal
from estimator_nodes.navigation.handover import DoorReport, DoorRequest
from estimator_nodes.navigation.leeway import PoseError
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.navigation.planner import Planner
from estimator_nodes.navigation.route import Leg
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.trail import Trail
from estimator_nodes.safety.gate import Gate
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.safety.watchdog import Watchdog

T = TypeVar("T")
Steps = Generator[Velocity, None, T]


class Phase(str, Enum):
    IDLE = "idle"
    DRIVING = "driving"
    STOPPED = "stopped"
    BLOCKED = "blocked"
    DOOR = "door"
    WAITING = "waiting"
    ARRIVED = "arrived"
    FAILED = "failed"


class Notice(NamedTuple):
    """Something for people: a `request` to bystanders, or an `alert` to the robot's keepers."""

    kind: str
    text: str


class Cockpit:
    planner: Planner

    def __init__(self, parameters: NavigatorParameters) -> None:
        self.parameters, self.floors, self.floor = parameters, dict[str, Graph](), ""
        self.gate, self.dead_band, self.floor_watch = Gate(parameters), DeadBand(), FloorWatch()
        self.obstacles, self.trail = Obstacles(), Trail()
        self.now = self.seconds = 0.0  # and since the last step
        self.map_from_odom = Pose()
        self.covariance: Floats | None = None  # of the pose, if the localizer gives one
        self.door = DoorReport(text="door_coordinator has not been heard yet.", stowed=False)
        self.door_watchdog = Watchdog()
        self.confirmed = False

        self.phase, self.text = Phase.IDLE, "no goal"
        self.notices: list[Notice] = []
        self.goal: Goal | None = None
        self.driver: Driver | None = None
        self.later_legs: list[Leg] = []  # beyond the driver's route
        self.door_request: DoorRequest | None = None
        self.wanted_floor: tuple[str, Pose] | None = None
        self.recoveries, self.progress_at = 0, 0.0
        self.waiting = self.alerted = False

    @property
    def command(self) -> Velocity:
        """The last that the gate has let through."""
        return self.gate.command

    @property
    def odom_from_base(self) -> Pose:
        return self.gate.evidence.odom_from_base

    @property
    def pose(self) -> Pose:
        return self.map_from_odom @ self.odom_from_base

    @property
    def pose_error(self) -> PoseError:
        return PoseError.of(self.covariance, self.parameters.pose_sigmas)

    def say(self, phase: Phase, text: str) -> None:
        self.phase, self.text = phase, text

    def request(self, text: str) -> None:
        self.notices.append(Notice("request", text))

    def alert(self, what: str, why: str) -> None:
        where = f"({self.pose.x:.1f}, {self.pose.y:.1f})" + (f" on floor {self.floor}" if self.floor else "")
        self.notices.append(Notice("alert", f"{what}, at {where}: {why}"))

    def made_progress(self) -> None:
        self.progress_at, self.alerted = self.now, False

    def wait(self, text: str, done: Callable[[], bool], then_check: bool = True) -> Steps[None]:
        """Waiting goes on during a safety stop. With `then_check`, what follows it does not."""
        self.confirmed, self.waiting, self.driver = False, True, None
        while not done():
            self.say(Phase.WAITING, text)
            yield STOP
        if then_check:
            self.waiting = False
            yield STOP
