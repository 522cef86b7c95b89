"""The navigator: takes goals, steps the mission, and stops the robot whenever there is a reason to."""

from __future__ import annotations

import math

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.derive_graph import derive_graph
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation import safety
from estimator_nodes.navigation.cockpit import Cockpit, Notice, Phase, Steps
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.handover import DoorReport
from estimator_nodes.navigation.mission import Mission
from estimator_nodes.navigation.motion import STOP, Velocity, limited
from estimator_nodes.navigation.open_planner import OpenPlanner
from estimator_nodes.navigation.planner import Planner, Unreachable
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.terrain import Terrain
from estimator_nodes.perception.points import Points

__all__ = ["Navigator", "Notice", "Phase", "derived_floor"]
_LONGEST_STEP = 0.2  # s


def derived_floor(terrain: Terrain, parameters: NavigatorParameters) -> dict[str, Graph]:
    """The floors of a building that has no written graph."""
    return {"": derive_graph(terrain.masked(), parameters.base.least_width, every_part=True)}


class Navigator(Cockpit):
    """The caller keeps `safety`, `obstacles`, the pose and its `covariance` current, and calls `step`.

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
        self.safety.use_camera, self.safety.stale_after = parameters.use_camera, parameters.stale_after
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
        if not self.safety.reason_to_stop(self.now):
            self.planner.route(policy, self.pose[:2])

    def start(self, goal: Goal) -> None:
        """Replaces the current goal. An unreachable one raises, and leaves the current one be."""
        self.check(goal)
        self.end(Phase.DRIVING, f"to {goal}")
        self.goal, self._mission, self.recoveries = goal, Mission(self).travel(goal), 0
        self.made_progress()

    def end(self, phase: Phase, text: str) -> None:
        self.say(phase, text)
        self.goal = self._mission = self.driver = self.door_request = self.wanted_floor = None
        self.waiting = False

    def confirm(self) -> None:
        self.confirmed = True

    def hear_door(self, report: DoorReport, now: float) -> None:
        self.door = report
        self.door_pulse.beat(now, now)

    def hear_scan(self, now: float, stamp: float, odom_from_base: Pose, points: Points) -> None:
        self.obstacles.add_scan(stamp, odom_from_base, points)
        self.safety.heard(safety.LASER, now, stamp, points.sensor)

    def hear_blind(self, now: float, stamp: float, odom_from_base: Pose, points: Points) -> None:
        """A scan with no return counts as one only where open space explains it."""
        if self.parameters.blind_speed and self.obstacles.add_blind(stamp, odom_from_base, points):
            self.safety.heard(safety.LASER, now, stamp, points.sensor)
        else:
            self.safety.expect(safety.LASER, points.sensor)

    def hear_jump(self) -> None:
        """Of the odometry, in whose frame the memory is kept."""
        self.obstacles.forget()
        self.trail.forget()

    def step(self, now: float) -> Velocity:
        if not 0 <= now - self.now < 60:  # the clock has jumped
            self.progress_at = now
        self.seconds, self.now = min(max(now - self.now, 0.0), _LONGEST_STEP), now
        self.obstacles.follow(self.map_from_odom, self.odom_from_base)
        self.trail.add(now, self.odom_from_base)
        reason, wanted = self.reason_to_stop(now), STOP
        if self.door_request:
            self.door_request = self.door_request._replace(hold=bool(reason))
        if self._mission is not None:
            try:
                self._watch_progress()
                if reason and not self.waiting:
                    self.say(Phase.STOPPED, reason)
                else:
                    wanted = next(self._mission)
                    if self.driver and self.parameters.use_door_coordinator and not self.door.stowed:
                        wanted = STOP
                        self.say(Phase.STOPPED, f"the arm is not stowed: {self.door.text}")
            except StopIteration:
                self.end(Phase.ARRIVED, f"at {self.goal}")
            except Unreachable as error:
                self.end(Phase.FAILED, str(error))
        command = limited(self.command, wanted, self.seconds, self.parameters.base)
        self.command = command if not reason and math.isfinite(sum(command)) else STOP
        return self.command

    def reason_to_stop(self, now: float) -> str:
        if reason := self.safety.reason_to_stop(now):
            return reason
        if self.door_request:  # the door itself blinds the camera, and the arm is meant to be out
            return ""
        if self.parameters.use_camera and self.obstacles.camera.blinded:
            return "the camera is blinded. Check for sunlight, or a cover."
        return ""

    def _watch_progress(self) -> None:
        limits, stuck_for = self.parameters.blocked, self.now - self.progress_at
        if stuck_for > min(limits.alert_after, limits.give_up_after) and not self.alerted:
            self.alerted, pose = True, self.pose
            where = f"({pose.x:.1f}, {pose.y:.1f})" + (f" on floor {self.floor}" if self.floor else "")
            text = f"No progress towards {self.goal} for {stuck_for:.0f} s, at {where}: {self.text}"
            self.notices.append(Notice("alert", text))
        if stuck_for > limits.give_up_after:
            raise Unreachable(f"no progress for {stuck_for:.0f} s: {self.text}")
