"""The navigator: takes goals, steps the mission, and passes what that wants through the safety gate."""

from __future__ import annotations

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.context import ClearCostmap, Context, Decision, Notice, Phase, alert
from estimator_nodes.navigation.controller.dead_band import DeadBand
from estimator_nodes.navigation.controller.route_follower import RouteFollower
from estimator_nodes.navigation.costmap.costmap import Costmap, CostmapSnapshot
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.floors import FloorWatch, Goal, rides
from estimator_nodes.navigation.handover import DoorReport, DoorRequest
from estimator_nodes.navigation.mission import Mission
from estimator_nodes.navigation.planners.any_angle_planner import AnyAnglePlanner
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner, Unreachable
from estimator_nodes.navigation.planners.route import Leg
from estimator_nodes.navigation.recoveries.look_around import LookForWalls
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import derived_floor
from estimator_nodes.navigation.uncertainty import PoseError
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.observation import Observation
from estimator_nodes.safety.gate import Gate
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.stopping import Surroundings
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.safety.watchdog import Watchdog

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
        self._door_watchdog, self._confirmations = Watchdog(), 0

        self._survey = LookForWalls()
        self.notices: list[Notice] = []
        self.wanted_floor: tuple[str, Pose] | None = None
        self.recoveries = 0  # on the way to the last goal
        self._mission: Mission | None = None
        self._decision = Decision(Phase.IDLE, "no goal")
        self.configure(floors, parameters)

    @property
    def phase(self) -> Phase:
        return self._decision.phase

    @property
    def text(self) -> str:
        return self._decision.text

    @property
    def goal(self) -> Goal | None:
        return self._mission.goal if self._mission else None

    @property
    def follower(self) -> RouteFollower | None:
        return self._mission.follower if self._mission else None

    @property
    def legs(self) -> list[Leg]:
        """Of the route on this floor."""
        return self.follower.route.legs + self._mission.later_legs if self._mission and self.follower else []

    @property
    def remaining(self) -> float:
        """Metres on this floor."""
        return sum(leg.length for leg in self.legs) - (self.follower.progress if self.follower else 0.0)

    @property
    def door_request(self) -> DoorRequest | None:
        request, command = self._decision.door_request, (self.command.x, self.command.turn)
        return request._replace(hold=bool(self.gate.fault), command=command) if request else None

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
        self.floor, self.costmap.static, graph, base = floor, static, self.floors[floor], self.parameters.base
        if graph.is_derived and static.grid is not None:
            self.planner = AnyAnglePlanner(graph, base, static)
        else:
            self.planner = GraphPlanner(graph, base, self.parameters.max_off_graph, static)

    def floor_is_switched(self) -> None:
        self.wanted_floor = None

    def check(self, goal: Goal) -> None:
        """Raises Unreachable. While the robot's own place is in doubt, only the goal is checked."""
        if not self.floors:
            raise Unreachable("there is no graph yet. Wait for the map, or set graph_file.")
        first = rides(self.floors, self.floor, goal.floor)[:1]
        policy = self.planner.policy((self.planner.graph.elevators[first[0][0]][0] if first else goal.pose)[:2])
        if not self.gate.fault:
            self.planner.route(policy, self.pose[:2])

    def start(self, goal: Goal) -> None:
        """Replaces the current goal. An unreachable one raises, and leaves the current one be.

        The same goal again is no news, so that the time without progress goes on counting.
        """
        if self.goal and self.goal.is_same(goal):
            return
        self.check(goal)
        self.end(Phase.DRIVING, f"to {goal}")
        self._mission, self.recoveries = Mission(goal), 0

    def end(self, phase: Phase, text: str) -> None:
        """A goal that fails raises an alert."""
        if phase is Phase.FAILED and self.goal:
            self.alert(f"The goal {self.goal} has failed", text)
        self._decision, self._mission, self.wanted_floor = Decision(phase, text), None, None

    def say_preparing(self, what: str) -> None:
        """While there is no goal, the state says what it gets ready. An empty text ends that."""
        if not self.goal and (what or self.phase is Phase.PREPARING):
            self._decision = Decision(Phase.PREPARING, what) if what else Decision(Phase.IDLE, "no goal")

    def alert(self, what: str, why: str) -> None:
        self.notices.append(alert(what, why, self.pose, self.floor))

    def confirm(self) -> None:
        self._confirmations += 1
        self.floor_watch.settle()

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
        if self._mission:
            self._carry_out(self._mission, self._mission.step(self._context(self.costmap.snapshot(now))))
        wanted = self._look_for_walls() or self._decision.velocity
        gate.filter(self._dead_band.compensate(wanted) if self.follower else wanted, self._surroundings)
        if fault and fault.cause is Cause.BASE_STALLED:
            self._dead_band.after_stall()
        elif self.follower:
            shown = gate.evidence.monitor.velocity or STOP
            self._dead_band.learn(self.command, shown, gate.evidence.seconds, gate.base.reaction_time)
        return self.command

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
            confirmations=self._confirmations,
            door=self.door,
            door_heard_at=self._door_watchdog.last,
            door_is_overdue=self._door_watchdog.is_overdue(self.now, self.parameters.stale_after),
        )

    def _carry_out(self, mission: Mission, decision: Decision) -> None:
        self._decision, self.recoveries = decision, mission.recoveries
        for event in decision.events:
            if isinstance(event, Notice):
                self.notices.append(event)
            elif isinstance(event, ClearCostmap):
                self.costmap.clear(event.around)
            else:
                self.wanted_floor = event
        if decision.halt:
            self.gate.halt()
        if decision.phase in (Phase.ARRIVED, Phase.FAILED):
            self.end(decision.phase, decision.text)

    def _look_for_walls(self) -> Velocity | None:
        is_unsure = bool(self.follower and self.follower.no_room) and not self.parameters.use_laser
        return self._survey.velocity(is_unsure, self.gate.evidence.seconds)

    def _report_to_gate(self) -> None:
        """At a door the arm is meant to be out, and the leaf blinds the camera."""
        hold, parameters, elsewhere = self.gate.evidence.hold, self.parameters, not self.door_request
        hold(Cause.CAMERA_BLINDED, elsewhere and parameters.use_camera and self.costmap.voxels.blinded)
        hold(Cause.ARM_OUT, elsewhere and parameters.use_door_coordinator and not self.door.stowed, self.door.text)

    def _surroundings(self) -> Surroundings:
        """At a door the camera sees the arm, so only the lasers count. They remember the leaf where it was."""
        points = self.costmap.points(with_camera=not self.door_request)
        if self.door_request:
            points = points[~self.door.swept.contains(self.map_from_odom.apply(points[:, :2]))]
        return Surroundings(points[:, :2], self.costmap.tracker.rows(self.now)[:, :5])

    def _watch_floor(self) -> None:
        """A ride that the robot has asked for is no surprise, nor is the localizer's search after it."""
        evidence = self.gate.evidence
        idle = not (self._decision.waits or self.command.speed) and evidence.state is State.TRACKING
        if self.floors and self.floor_watch.watch(self.floors[self.floor], self.pose, evidence.seconds * idle):
            cure = "Confirm the floor on help_given, or give the localizer the right floor's map_file."
            self.alert(f"It stands in elevator {self.floor_watch.doubted}, and may be taken to another floor", cure)
