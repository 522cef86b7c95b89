"""The navigator: takes goals, steps the mission, and passes what that wants through the safety gate."""

from __future__ import annotations

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.derive_graph import derive_graph
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.cockpit import Cockpit, Notice, Phase, Steps
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.handover import DoorReport
from estimator_nodes.navigation.mission import Mission
from estimator_nodes.navigation.open_planner import OpenPlanner
from estimator_nodes.navigation.planner import Planner, Unreachable
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.terrain import Terrain
from estimator_nodes.perception.beams import Beams
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.stopping import Surroundings
from estimator_nodes.safety.velocity import STOP, Velocity

__all__ = ["Navigator", "Notice", "Phase", "derived_floor"]


def derived_floor(terrain: Terrain, parameters: NavigatorParameters) -> dict[str, Graph]:
    """The floors of a building that has no written graph."""
    return {"": derive_graph(terrain.masked(), parameters.base.least_width, every_part=True)}


class Navigator(Cockpit):
    """The caller keeps `gate.evidence`, `map_from_odom` and `covariance` current, tells what it hears, and steps.

    It empties `notices`. While `wanted_floor` is set, it must switch the localizer to that floor and pose, call
    `set_floor`, and clear it.
    """

    def __init__(self, floors: dict[str, Graph], parameters: NavigatorParameters) -> None:
        super().__init__(parameters)
        self._mission: Steps[None] | None = None
        self.keepouts: dict[str, OccupancyGrid] = {}  # by floor; they count from the next `set_floor`
        self.configure(floors, parameters)

    def configure(
        self, floors: dict[str, Graph], parameters: NavigatorParameters, grid: OccupancyGrid | Terrain | None = None
    ) -> None:
        """Other parameters only while there is no goal. With no floors, every goal is refused."""
        self.floors, self.parameters, self.obstacles.radius = floors, parameters, parameters.base.shape.radius
        self.gate.configure(parameters)
        if floors:
            self.set_floor(self.floor if self.floor in floors else next(iter(floors)), grid)

    @property
    def remaining(self) -> float:
        """Metres on this floor."""
        if not self.driver:
            return 0.0
        return sum(leg.length for leg in self.later_legs) + self.driver.route.length - self.driver.progress

    def set_floor(self, floor: str, grid: OccupancyGrid | Terrain | None = None) -> None:
        """With a grid, goals in or behind walls are refused, and what it shows is not taken for a person."""
        terrain = grid if isinstance(grid, Terrain) else Terrain(grid, self.keepouts.get(floor))
        self.floor, self.obstacles.terrain, graph, base = floor, terrain, self.floors[floor], self.parameters.base
        if graph.is_derived and terrain.grid is not None:
            self.planner = OpenPlanner(graph, base, terrain)
        else:
            self.planner = Planner(graph, base, self.parameters.most_off_graph, terrain)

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
        self.goal, self._mission, self.recoveries = goal, Mission(self).travel(goal), 0
        self.made_progress()

    def end(self, phase: Phase, text: str) -> None:
        """A goal that fails raises an alert."""
        if phase is Phase.FAILED and self.goal:
            self.alert(f"The goal {self.goal} has failed", text)
        self.say(phase, text)
        self.goal = self._mission = self.driver = self.door_request = self.wanted_floor = None
        self.waiting = False

    def confirm(self) -> None:
        self.confirmed = True
        self.floor_watch.settle()

    def hear_door(self, report: DoorReport, now: float) -> None:
        self.door = report
        self.door_watchdog.beat(now, now)

    def hear_odometry(self, now: float, stamp: float, odom_from_base: Pose) -> None:
        if self.gate.hear_odometry(now, stamp, odom_from_base):
            self.obstacles.forget()
            self.trail.forget()

    def hear_pose(self, now: float, map_from_odom: Pose) -> None:
        self.map_from_odom = map_from_odom
        self.gate.evidence.hear_pose(now)

    def hear_scan(self, now: float, stamp: float, odom_from_base: Pose, beams: Beams) -> None:
        self.gate.hear_scan(
            now, stamp, odom_from_base, beams, lambda view: self.obstacles.add_scan(view, odom_from_base, beams.points)
        )

    def hear_camera(self, now: float, stamp: float, odom_from_base: Pose, points: Floats, blind: bool) -> None:
        self.obstacles.add_camera(odom_from_base, points, blind)
        self.gate.evidence.camera().beat(now, stamp)

    def step(self, now: float, wall: float | None = None) -> Velocity:
        """`wall` is a steady clock, by which the gate notices that `now` stands still."""
        if not 0 <= now - self.now < 60:  # the clock has jumped
            self.progress_at = now
        gate = self.gate
        self._report_to_gate()
        fault = gate.tick(now, wall)
        self.now, self.seconds = now, gate.evidence.seconds
        gate.free_space.correct(self.obstacles.follow(self.map_from_odom, self.odom_from_base))
        self.trail.add(gate.evidence.time, self.pose)
        self._watch_floor()
        if self.door_request:
            self.door_request = self.door_request._replace(hold=bool(fault))
        wanted = STOP
        try:
            wanted = self._step_mission()
        except StopIteration:
            self.end(Phase.ARRIVED, f"at {self.goal}")
        except Unreachable as error:
            self.end(Phase.FAILED, str(error))
        gate.filter(wanted, self._surroundings)
        if fault and fault.cause is Cause.BASE_STALLED:
            self.dead_band.after_stall()
        elif self.driver:
            shown = gate.evidence.monitor.velocity or STOP
            self.dead_band.learn(self.command, shown, self.seconds, gate.base.reaction_time)
        return self.command

    def _step_mission(self) -> Velocity:
        """It rests during a fault, unless it only waits."""
        if self._mission is None:
            return STOP
        self._watch_progress()
        fault = self.gate.fault
        if fault and fault.cause is Cause.BASE_REVERSED:
            raise Unreachable(str(fault))
        if fault and not (self.waiting or fault.cause is Cause.ARM_OUT):
            self.say(Phase.STOPPED, str(fault))
            return STOP
        wanted = next(self._mission)
        if (reason := fault or self.gate.evidence.on_probation) and self.driver:
            self.say(Phase.STOPPED, str(reason))
        return wanted

    def _report_to_gate(self) -> None:
        """At a door the arm is meant to be out, and the leaf blinds the camera."""
        hold, parameters, elsewhere = self.gate.evidence.hold, self.parameters, not self.door_request
        hold(Cause.CAMERA_BLINDED, elsewhere and parameters.use_camera and self.obstacles.camera.blinded)
        hold(Cause.ARM_OUT, elsewhere and parameters.use_door_coordinator and not self.door.stowed, self.door.text)

    def _surroundings(self) -> Surroundings:
        """At a door the camera sees the arm, so only the lasers count."""
        points = self.obstacles.points(with_camera=not self.door_request)
        return Surroundings(points[:, :2], self.obstacles.movers.rows(self.now))

    def _watch_floor(self) -> None:
        """A ride that the robot has asked for is no surprise, nor is the localizer's search after it."""
        idle = not (self.waiting or self.command.speed) and self.gate.evidence.state is State.TRACKING
        if self.floors and self.floor_watch.watch(self.floors[self.floor], self.pose, self.seconds * idle):
            cure = "Confirm the floor on help_given, or give the localizer the right floor's map_file."
            self.alert(f"It stands in elevator {self.floor_watch.doubted}, and may be taken to another floor", cure)

    def _watch_progress(self) -> None:
        limits, stuck_for = self.parameters.blocked, self.now - self.progress_at
        if stuck_for > limits.give_up_after:
            raise Unreachable(f"no progress for {stuck_for:.0f} s: {self.text}")
        if stuck_for > limits.alert_after and not self.alerted:
            self.alerted = True
            self.alert(f"No progress towards {self.goal} for {stuck_for:.0f} s", self.text)
