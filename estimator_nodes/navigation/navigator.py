"""The navigator: takes goals, steps their tasks, and passes what that wants through the safety gate."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.docks import Dock
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.monitoring.battery import Battery
from estimator_nodes.navigation.context import ClearCostmap, Context, Decision, Docked, Notice, Phase, alert
from estimator_nodes.navigation.controller.dead_band import DeadBand
from estimator_nodes.navigation.controller.route_follower import RouteFollower
from estimator_nodes.navigation.costmap.costmap import Costmap, CostmapSnapshot
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import FloorWatch, Goal
from estimator_nodes.navigation.handover import DoorReport, DoorRequest
from estimator_nodes.navigation.manual import Manual
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.planners.route import Leg
from estimator_nodes.navigation.recoveries.look_around import LookForWalls
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import derived_floor, planner_for
from estimator_nodes.navigation.speed_limits import SpeedLimits
from estimator_nodes.navigation.tasks.navigate import Navigate
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.navigation.uncertainty import PoseError
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.observation import Observation
from estimator_nodes.perception.points import Points
from estimator_nodes.safety.gate import Gate
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.stopping import Surroundings
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.safety.watchdog import Watchdog

REPLACED, CANCELLED = "a newer goal took its place.", "cancelled"
_BATTERY_SECONDS = 30.0  # for which a reading holds
_ZONE_REACH, _ZONE_MARGIN = 3.0, 0.07  # m; the gate adds its own margin
__all__ = ["Navigator", "Notice", "Phase", "derived_floor"]


class Navigator:
    """The caller keeps `gate.evidence` and `covariance` current, tells what it hears, and steps.

    It empties `notices`. While `wanted_floor` is set, it must call `set_floor`, switch the localizer to that floor and
    pose, and then call `floor_is_switched`.
    """

    planner: GraphPlanner

    def __init__(self, floors: dict[str, Graph], parameters: NavigatorParameters) -> None:
        self.gate, self.costmap = Gate(parameters), Costmap()
        self.floor, self.floor_watch, self._dead_band = "", FloorWatch(), DeadBand()
        self.keepouts: dict[str, OccupancyGrid] = {}  # by floor; they count from the next `set_floor`
        self.now, self.map_from_odom = 0.0, Pose()
        self.covariance: Floats | None = None  # of the pose, if the localizer gives one
        self.door = DoorReport(text="door_coordinator has not been heard yet.", stowed=False)
        self._door_watchdog, self.confirmations, self.cancellations = Watchdog(), 0, 0

        self._survey = LookForWalls()
        self.notices: list[Notice] = []
        self.wanted_floor: tuple[str, Pose] | None = None
        self.recoveries = 0  # on the way to the last goal
        self.task: Task | None = None
        self.endings, self.last_ending = 0, ""
        self.docks: dict[str, Dock] = {}
        self._last_dock: list[Dock] = []
        self.manual, self.speed_limits, self.is_paused = Manual(), SpeedLimits(), False
        self._battery: tuple[float, Battery | None] = (-math.inf, None)
        self._scans: list[tuple[Pose, Points]] = []  # since the last step
        self._decision = Decision(Phase.IDLE, "no goal")
        self.configure(floors, parameters)

    @property
    def phase(self) -> Phase:
        return Phase.PAUSED if self.is_paused else self._decision.phase

    @property
    def text(self) -> str:
        if not self.is_paused:
            return self._decision.text
        return (
            "driven by hand"
            if self.manual.nudge(self.now)
            else f"on the way to {self.goal}"
            if self.goal
            else "no goal"
        )

    @property
    def battery(self) -> Battery | None:
        return self._battery[1] if abs(self.now - self._battery[0]) < _BATTERY_SECONDS else None

    @property
    def goal(self) -> Goal | None:
        return self.task.goal if self.task else None

    @property
    def follower(self) -> RouteFollower | None:
        return self.task.follower if self.task else None

    @property
    def legs(self) -> list[Leg]:
        """Of the route on this floor."""
        return self.follower.route.legs + self.task.later_legs if self.task and self.follower else []

    @property
    def remaining(self) -> float:
        """Metres on this floor."""
        return sum(leg.length for leg in self.legs) - (self.follower.progress if self.follower else 0.0)

    @property
    def door_request(self) -> DoorRequest | None:
        request, command = self._decision.door_request, (self.command.x, self.command.turn)
        return request._replace(hold=bool(self.gate.fault) or self.is_paused, command=command) if request else None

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
    def here(self) -> Goal:
        return Goal(self.pose, self.floor)

    def configure(
        self, floors: dict[str, Graph], parameters: NavigatorParameters, grid: OccupancyGrid | StaticLayer | None = None
    ) -> None:
        """Other parameters only while there is no goal. With no floors, every goal is refused."""
        self.floors, self.parameters, self.costmap.radius = floors, parameters, parameters.base.shape.radius
        self.gate.configure(parameters)
        if floors:
            self.set_floor(self.floor if self.floor in floors else next(iter(floors)), grid)

    def set_floor(self, floor: str, grid: OccupancyGrid | StaticLayer | None = None) -> None:
        """With a grid, goals in or behind walls are refused, and what it shows is not taken for a person."""
        static = grid if isinstance(grid, StaticLayer) else StaticLayer(grid, self.keepouts.get(floor))
        self.floor, self.costmap.static = floor, static
        self.planner = planner_for(self.floors[floor], static, self.parameters)

    def floor_is_switched(self) -> None:
        self.wanted_floor = None

    def start(self, wanted: Goal | Task) -> None:
        """Replaces the current task. One that is refused raises Unreachable, and leaves the current one be.

        The same goal again is no news, so that the time without progress goes on counting.
        """
        task = Navigate(wanted) if isinstance(wanted, Goal) else wanted
        if not self.floors:
            raise Unreachable("there is no graph yet. Wait for the map, or set graph_file.", Failure.UNKNOWN)
        if (
            task is not wanted
            and type(self.task) is Navigate
            and not self.task.via
            and self.task.goal.is_same(task.goal)
        ):
            return
        task.check(self._context(self.costmap.snapshot(self.now)))
        self.end(Phase.IDLE, REPLACED)
        self.task, self.recoveries, self._decision = task, 0, Decision(Phase.DRIVING, f"to {task.goal}")

    def end(self, phase: Phase, text: str, failure: Failure = Failure.UNKNOWN) -> None:
        """A goal that fails raises an alert."""
        if phase is Phase.FAILED and self.goal:
            self.alert(f"The goal {self.goal} has failed", text)
        self._decision, self.wanted_floor = Decision(phase, text, failure=failure), None
        if self.task:
            self.task.ending, self.task = self._decision, None
            self.endings, self.last_ending = self.endings + 1, f"{phase.value}: {text}"

    def cancel(self) -> None:
        self.cancellations += 1
        self.end(Phase.IDLE, CANCELLED)

    def say_preparing(self, what: str) -> None:
        """While there is no goal, the state says what it gets ready. An empty text ends that."""
        if not self.goal and (what or self.phase is Phase.PREPARING):
            self._decision = Decision(Phase.PREPARING, what) if what else Decision(Phase.IDLE, "no goal")

    def alert(self, what: str, why: str) -> None:
        self.notices.append(alert(what, why, self.pose, self.floor))

    def confirm(self) -> None:
        self.confirmations += 1
        self.floor_watch.settle()

    def hear_battery(self, now: float, battery: Battery) -> None:
        self._battery = (now, battery)

    def hear_nudge(self, now: float, velocity: Velocity) -> None:
        """Whatever the robot was doing waits until it is resumed."""
        self.is_paused |= velocity != STOP
        self.manual.hear_nudge(now, velocity)

    def hear_door(self, report: DoorReport, now: float) -> None:
        self.door = report
        self._door_watchdog.beat(now, now)

    def hear_odometry(self, now: float, stamp: float, odom_from_base: Pose) -> None:
        if self.gate.hear_odometry(now, stamp, odom_from_base):
            self.costmap.clear()

    def hear_pose(self, now: float, map_from_odom: Pose) -> None:
        self.map_from_odom = map_from_odom
        self.gate.evidence.hear_pose(now)

    def hear_scan(self, now: float, stamp: float, odom_from_base: Pose, beams: Beams) -> None:
        self._scans = [*self._scans[-7:], (odom_from_base, beams.points)]
        self.gate.hear_scan(
            now, stamp, odom_from_base, beams, lambda view: self.costmap.add_scan(view, odom_from_base, beams.points)
        )

    def hear_camera(self, now: float, stamp: float, odom_from_base: Pose, observation: Observation) -> None:
        if self.gate.hear_camera(now, stamp, odom_from_base, observation):
            self.costmap.add_camera(stamp, odom_from_base, observation)

    def step(self, now: float, wall: float | None = None) -> Velocity:
        """`wall` is a steady clock, by which the gate notices that `now` stands still."""
        gate, self.now = self.gate, now
        self._report_to_gate()
        fault = gate.tick(now, wall)
        gate.free_space.correct(self.costmap.follow(gate.evidence.time, self.map_from_odom, self.odom_from_base))
        slips = bool(fault and fault.cause is Cause.WHEELS_DISAGREE and self.follower)
        self.costmap.snags.update(gate.evidence.time, self.pose, self.command, slips, gate.base)
        self._watch_floor()
        gate.speed_limit = self.speed_limits.at(self.floors.get(self.floor), self.pose, self._ahead(), gate.base)
        if self.task and not self.is_paused:
            self._carry_out(self.task, self.task.step(self._context(self.costmap.snapshot(now))))
        self._scans = []
        if self.is_paused:
            nudge = self.manual.nudge(now)
            if self.manual.is_released(nudge) or self.door_request:
                gate.halt()
            gate.filter(nudge if nudge and not self.door_request else STOP, self._surroundings, by_hand=bool(nudge))
            return self.command
        wanted = self._look_for_walls() or self._decision.velocity
        steers = bool(self.task) and not self.door_request
        gate.filter(self._dead_band.compensate(wanted) if steers else wanted, self._surroundings)
        if fault and fault.cause is Cause.BASE_STALLED:
            self._dead_band.after_stall()
        elif steers:
            shown = gate.evidence.monitor.velocity or STOP
            self._dead_band.learn(self.command, shown, gate.evidence.seconds, gate.base.reaction_time)
        return self.command

    def _ahead(self) -> Floats:
        """Places that the robot is about to pass."""
        if self.follower and self.follower.path:
            return self.follower.path.rows[:, :2]
        return self.pose.apply(np.outer(np.linspace(0, 1, 11), self.command[:2]))

    def _last_scan(self) -> Points | None:
        if not self._scans:
            return None
        moved = [(self.odom_from_base.step_to(then), points) for then, points in self._scans]
        return moved[-1][1].with_rows(np.concatenate([step.apply(points.xy) for step, points in moved]))

    def _context(self, costmap: CostmapSnapshot) -> Context:
        gate, evidence = self.gate, self.gate.evidence
        return Context(
            now=self.now,
            seconds=evidence.seconds,
            parameters=self.parameters,
            map_from_odom=self.map_from_odom,
            odom_from_base=self.odom_from_base,
            pose_error=PoseError.of(self.covariance, self.parameters.pose_sigmas),
            costmap=costmap,
            blind_corners=gate.hiding_places[gate.hiding_places[:, 2] > 0, :2],
            base=gate.base,
            command=self.command,
            dead_band=self._dead_band.slowest,
            top_speed=gate.top_speed,
            at_rest=evidence.monitor.at_rest,
            fault=gate.fault,
            on_probation=evidence.on_probation,
            restraint=gate.restraint,
            sound_for=evidence.sound_for,
            floors=self.floors,
            floor=self.floor,
            planner=self.planner,
            is_switching_floor=self.wanted_floor is not None,
            doubted_elevator=self.floor_watch.doubted,
            confirmations=self.confirmations,
            docks=[*self.docks.values(), *self._last_dock],
            battery=self.battery,
            scan=self._last_scan() if self.task and self.task.looks else None,
            teleop=self.manual.teleop(self.now),
            door=self.door,
            door_heard_at=self._door_watchdog.last,
            door_is_overdue=self._door_watchdog.is_overdue(self.now, self.parameters.stale_after),
        )

    def _carry_out(self, task: Task, decision: Decision) -> None:
        self._decision, self.recoveries = decision, task.recoveries
        for event in decision.events:
            if isinstance(event, Notice):
                self.notices.append(event)
            elif isinstance(event, ClearCostmap):
                self.costmap.clear(event.around)
            elif isinstance(event, Docked):
                self._last_dock = [event.dock]
            else:
                self.wanted_floor = event
        if decision.halt:
            self.gate.halt()
        if decision.phase in (Phase.ARRIVED, Phase.FAILED):
            self.end(decision.phase, decision.text, decision.failure)

    def _look_for_walls(self) -> Velocity | None:
        is_unsure = bool(self.follower and self.follower.no_room) and not self.parameters.use_laser
        return self._survey.velocity(is_unsure, self.gate.evidence.seconds)

    def _report_to_gate(self) -> None:
        """At a door the arm is meant to be out, and the leaf blinds the camera."""
        hold, parameters, elsewhere = self.gate.evidence.hold, self.parameters, not self.door_request
        hold(
            Cause.CAMERA_BLINDED,
            elsewhere and parameters.use_camera and self.costmap.voxels.blinded and not self._decision.docking,
        )
        hold(Cause.ARM_OUT, elsewhere and parameters.use_door_coordinator and not self.door.stowed, self.door.text)

    def _surroundings(self) -> Surroundings:
        """At a door the camera sees the arm, so only the lasers count. They remember the leaf where it was."""
        points = self.costmap.points(with_camera=not self.door_request)
        if self.door_request:
            points = points[~self.door.swept.contains(self.map_from_odom.apply(points[:, :2]))]
        obstacles, people = points[:, :2], self.costmap.tracker.rows(self.now)[:, :5]
        if self.is_paused or not (self.follower or self.door_request):
            obstacles = np.vstack([obstacles, self._zone_borders()])
        return Surroundings(obstacles, people, None if self.is_paused else self._decision.docking)

    def _zone_borders(self) -> Floats:
        """For motions that no planner keeps out of them. A robot that is inside a zone, or lost, may be driven out."""
        static, here = self.costmap.static, np.array([self.pose[:2]])
        if self.gate.evidence.state is not State.TRACKING or static.is_forbidden(here)[0]:
            return np.empty((0, 2))
        offsets = static.zones.points[static.zones.near(self.pose[:2], _ZONE_REACH)] - here
        shrunk = offsets * (1 - _ZONE_MARGIN / np.maximum(np.hypot(*offsets.T), _ZONE_MARGIN))[:, None]
        return self.map_from_odom.inverse().apply(here + shrunk)

    def _watch_floor(self) -> None:
        """A ride that the robot has asked for is no surprise, nor is the localizer's search after it."""
        evidence = self.gate.evidence
        idle = not (self._decision.waits or self.command.speed) and evidence.state is State.TRACKING
        if self.floors and self.floor_watch.watch(self.floors[self.floor], self.pose, evidence.seconds * idle):
            cure = "Confirm the floor on help_given, or give the localizer the right floor's map_file."
            self.alert(f"It stands in elevator {self.floor_watch.doubted}, and may be taken to another floor", cure)
