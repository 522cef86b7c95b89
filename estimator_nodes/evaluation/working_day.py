"""A day of errands in one process: two floors of the office, with people, doors, an elevator and a dock.

The robot has no arm here. Bystanders open the doors, work the elevator and answer, each after a while. Up to
three people pace the floor, and others take their place every two minutes.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes.evaluation.navigation_trials import office_loop, random_walkers
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.maps.docks import load_docks
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.missions.chronicle import Chronicle
from estimator_nodes.missions.executor import Executor
from estimator_nodes.missions.journal import Journal
from estimator_nodes.missions.mission_file import Mission, Step
from estimator_nodes.missions.settings import BatteryParameters
from estimator_nodes.navigation.context import Phase
from estimator_nodes.navigation.orders import OrderDesk
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.base import Chassis
from estimator_nodes.simulation.office_robot import add_docks

FLOORS = ("1", "2")
_DOORWAYS = np.array([(5.2, 4.92, 6.2, 4.92), (7.5, 7.08, 8.5, 7.08)])
_CABIN = (16.5, 3.0)  # the store is the elevator
_MORNING = time.mktime((2024, 3, 4, 8, 0, 0, 0, 0, -1))  # the journal's time at the start
_SWITCHED = np.diag([0.1, 0.1, 0.05]) ** 2
_OTHER_FLOOR, _AT_REST = 0.15, 0.02  # share of the tasks; m/s
_STAYS_OPEN, _PEOPLE_STAY = 60.0, 120.0  # s


def _floor(name: str) -> Graph:
    graph = office.graph()
    edges = [edge._replace(elevator="main" * (tuple(graph.vertices[edge.end]) == _CABIN)) for edge in graph.edges]
    places = {place: pose for place, pose in graph.places.items() if place != "store"}
    return dataclasses.replace(graph, edges=edges, places=places, floor=name)


class WorkingDay:
    """`counts` are the referee's, from the simulator's truth."""

    def __init__(self, journal: Path, seed: int, battery_hours: float = 2.0, charge: float = 0.9) -> None:
        self._rng = rng = np.random.default_rng(seed)
        world = office.world()
        self.loop = loop = office_loop(
            world, office.START, rng, {"use_camera": False, "robot_model_type": "differential"}
        )
        world.tables, self._grid, navigator = [], loop.localizer.grid, loop.navigator
        navigator.configure({floor: _floor(floor) for floor in FLOORS}, navigator.parameters, self._grid)
        docks = load_docks(shipped_file("maps", "office.docks.yaml"))
        navigator.docks = {name: dock._replace(floor="1") for name, dock in docks.items()}
        add_docks(
            loop.robot, [dock.pose for dock in docks.values()], navigator.parameters.dock.outline, battery_hours, charge
        )
        loop.robot.base.chassis, self._docks = Chassis.drawn(rng), loop.robot.charger.docks
        self.journal, self._desk = Journal(journal), OrderDesk(navigator)
        self.journal.time = _MORNING
        self.journal.store("maps", dict.fromkeys(FLOORS, str(shipped_file("maps", "office.yaml"))))
        self.missions: dict[str, Mission] = {}
        self.executor, self._chronicle = (
            Executor(self.journal, self.missions, BatteryParameters()),
            Chronicle(self.journal),
        )
        self.counts, self.metres, self.least_charge = Counter[str](), 0.0, charge
        self._open_until, self._help_at, self._touches = np.zeros(len(_DOORWAYS)), math.inf, False
        self._where, self._people_stay_until = "1", 0.0

    def order_a_task(self) -> None:
        """Go to a place, and wait there or ask for something."""
        rng, name = self._rng, f"task {len(self.missions) + 1}"
        self._where = FLOORS[self._where == "1"] if rng.random() < _OTHER_FLOOR else self._where
        place = f"{self._where}/{rng.choice(sorted(self.loop.navigator.floors['1'].places))}"
        there = Step("ask", "Please take your parcel.", 120.0) if rng.random() < 0.3 else Step("wait", "", 5.0)
        self.missions[name] = Mission(name, (Step("go", place, retries=2), there))
        self.executor.start(name)

    def step(self) -> None:
        loop, robot, before = self.loop, self.loop.robot, self.loop.robot.base.truth
        loop.step()
        self.metres += before.step_to(robot.base.truth).distance
        self.least_charge = min(self.least_charge, robot.charger.battery.charge)
        if not robot.sensors_are_due:
            return
        if robot.base.velocity.speed > _AT_REST:
            touched, self._touches = self._touches, robot.gap() <= 0
            self.counts["contacts"] += self._touches and not touched
        self._be_the_bystanders()
        self.journal.time, status = _MORNING + robot.now, self._desk.status()
        self._chronicle.observe(status)
        at_work = next(iter(self.executor.queue.entries), None)
        self._desk.hear(self.executor.step(robot.now, status))
        if at_work and at_work not in self.executor.queue.entries:
            floor, place = at_work.steps[0].text.split("/")
            is_there = (
                math.dist(robot.base.truth[:2], office.PLACES[place][:2]) < 0.15 and floor == loop.navigator.floor
            )
            self.counts["at the place" if is_there else "elsewhere"] += 1

    def _be_the_bystanders(self) -> None:
        navigator, robot, world = self.loop.navigator, self.loop.robot, self.loop.robot.world
        if robot.now >= self._people_stay_until:
            world.people = [*random_walkers(self._rng, int(self._rng.integers(4)), robot.base.truth)]
            self._people_stay_until = robot.now + _PEOPLE_STAY
        near = distance_to_segments(np.array(robot.base.truth[:2]), _DOORWAYS) < 2.5
        for kind, text in [*navigator.notices, *self.executor.notices]:
            self.journal.add("help" if kind == "request" else "alert", text)
            if kind == "request" and not text.startswith("Excuse"):
                self._help_at = min(self._help_at, robot.now + self._rng.uniform(3, 20))
        navigator.notices, self.executor.notices = [], []
        if robot.now > self._help_at:
            self._help_at = math.inf
            if navigator.phase is Phase.WAITING or self.executor.question:
                navigator.confirm()
            else:
                self._open_until[near] = robot.now + _STAYS_OPEN
        self._open_until[near & (self._open_until > robot.now)] = robot.now + _STAYS_OPEN
        world.door_edges = _DOORWAYS[self._open_until <= robot.now]
        if navigator.wanted_floor:
            floor, pose = navigator.wanted_floor
            navigator.set_floor(floor, self._grid)
            self.loop.localizer.reset(Estimate(pose, _SWITCHED))
            navigator.floor_is_switched()
            self._people_stay_until, robot.charger.docks = 0.0, self._docks * (floor == "1")
            self.counts["rides"] += 1


def working_day(journal: Path, seed: int, tasks: int, hours: float, **battery: float) -> dict[str, Any]:
    """The tasks come in evenly over nine tenths of the day."""
    day = WorkingDay(journal, seed, **battery)
    while (now := day.loop.robot.now) < 3600 * hours and (len(day.missions) < tasks or day.executor.queue.entries):
        if len(day.missions) < min(tasks, 1 + tasks * now / (0.9 * 3600 * hours)):
            day.order_a_task()
        day.step()
    day.journal.close()
    return {
        "hours": now / 3600,
        "ordered": len(day.missions),
        **day.counts,
        "metres": day.metres,
        "least_charge": day.least_charge,
    }
