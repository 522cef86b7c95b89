"""The particle filters, through the localizer, on simulated drives."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.cgr.clutter import Clutter
from estimator_nodes.localization.cgr.filter import Cgr, CgrParameters
from estimator_nodes.localization.filter import Estimate, Motion, State
from estimator_nodes.localization.models.matching import GridMatcher
from estimator_nodes.localization.models.odometry import OdometryModel
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.maps.vectorize import vectorize
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow
from estimator_nodes.simulation.sensors import HOKUYO_URG, Wheels
from estimator_nodes.simulation.trial import follow_drive, rms
from estimator_nodes.simulation.world import Person, World

from support.drives import drive, localizer, tour

MAPS = {"grid": office.grid, "lines": office.walls, "vectorized": lambda: vectorize(office.grid())}


@pytest.fixture(scope="module")
def steps():
    return drive()


def with_odometry(steps, change):
    return [
        (truth, placed._replace(odom_from_base=change(i, placed.odom_from_base)))
        for i, (truth, placed) in enumerate(steps)
    ]


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize(("name", "limit"), [("cgr", 0.015), ("mcl", 0.1)])
def test_it_follows_the_tour_from_a_rough_start(steps, kind, name, limit):
    results, errors = follow_drive(localizer(MAPS[kind](), Pose(2.3, 2.2, 0.15), filter=name), steps)
    assert rms(errors[10:]) < limit
    assert {result.state for result in results[20:]} == {State.TRACKING}


def test_a_turned_and_distant_map_changes_nothing(steps):
    moved, grid = Pose(500_000.0, -4_000_000.0, 2.5), office.grid()
    subject = localizer(
        OccupancyGrid(grid.cells, grid.resolution, moved @ grid.origin), moved @ office.START, filter="cgr"
    )
    assert rms(follow_drive(subject, [(moved @ truth, placed) for truth, placed in steps])[1]) < 0.015


@pytest.mark.parametrize("name", ["cgr", "mcl"])
def test_the_seed_decides_the_output(steps, name):
    a, b, c = (follow_drive(localizer(filter=name, random_seed=seed), steps[:40])[1].tolist() for seed in (1, 1, 2))
    assert a == b != c


@pytest.mark.parametrize(("name", "limit"), [("cgr", 0.02), ("mcl", 0.1)])
def test_an_omnidirectional_base_may_drive_sideways(name, limit):
    path = [Pose(pose.x, pose.y, 0.01 * i) for i, pose in enumerate(tour())]
    assert rms(follow_drive(localizer(filter=name, robot_model_type="omnidirectional"), drive(path))[1]) < limit


def test_the_odometrys_bias_is_learned(surfaces):
    model, subject = OdometryModel(), localizer()
    cgr = Cgr(
        GridMatcher(surfaces),
        surfaces.grid,
        Clutter(subject.beams.rays),
        model,
        CgrParameters(),
        np.random.default_rng(0),
    )
    cgr.reset(Estimate(office.START, 0.01 * np.eye(3)))
    last = Pose()
    for _, placed in drive(
        list(follow(office.START, office.TOUR * 4)),
        wheels=Wheels(distance_scale=1.06, turn_scale=0.92, pull=0.04, sigma=0.003),
    ):
        cgr.update(Motion(last.inverse() @ placed.odom_from_base, 0.1), subject.points(placed))
        last = placed.odom_from_base
    expected = (1 / 1.06, 1 / 0.92, -0.04 / 0.92 / 1.06)
    driven, turned = cgr._odometry.corrected(Pose(1)), cgr._odometry.corrected(Pose(yaw=1))
    assert (driven.x, turned.yaw, driven.yaw) == pytest.approx(expected, abs=0.015)


def test_one_particle_stands_for_all_until_a_scan_surprises_it(steps):
    subject, alone = localizer(filter="cgr"), []
    slipped = with_odometry(steps, lambda i, odometry: Pose(0.15 * (i >= 100)) @ odometry)
    for truth, placed in slipped[:110]:
        error = truth.step_to(subject.observe(placed).map_from_base).distance
        alone.append(subject.filter.inner._estimate.routine)
    assert np.mean(alone[20:100]) > 0.5 and not alone[100]
    assert error < 0.03
    assert len(subject.filter.particles()[0]) == 20


def test_odometry_may_stall_and_catch_up(steps):
    stalled = with_odometry(steps, lambda i, odometry: steps[60][1].odom_from_base if 60 < i < 68 else odometry)
    assert follow_drive(localizer(filter="cgr"), stalled)[1].max() < 0.1


def test_odometry_may_reset(steps):
    origin = steps[180][1].odom_from_base.inverse()
    reset = with_odometry(steps, lambda i, odometry: origin @ odometry if i >= 180 else odometry)
    assert follow_drive(localizer(filter="cgr"), reset)[1].max() < 0.1


def test_odometry_may_report_reversing_as_driving_forward():
    out = np.concatenate(
        [np.linspace(0, 1.5, 40), np.full(5, 1.5), 1.5 - np.cumsum(np.minimum(np.arange(35) * 0.004, 0.05))]
    )
    counted = np.concatenate([[0], np.cumsum(np.abs(np.diff(out)))])
    unsigned = with_odometry(drive([Pose(2 + x, 2.5, 0) for x in out]), lambda i, _: Pose(counted[i], 0, 0))
    assert follow_drive(localizer(filter="cgr"), unsigned)[1].max() < 0.08


def test_a_crowd_neither_drags_the_pose_nor_raises_an_alarm():
    rng, world = np.random.default_rng(3), office.world()
    world.people = [Person(*map(tuple, rng.uniform((1, 5.1), (12, 6.9), (2, 2))), 0.4) for _ in range(45)]
    results, errors = follow_drive(localizer(filter="cgr"), drive(world=world, laser=HOKUYO_URG))
    assert errors[5:].max() < 0.1
    assert np.mean([result.state is State.TRACKING for result in results]) > 0.95


def test_uncertainty_grows_along_a_bare_corridor_and_covers_the_error():
    walls = VectorMap(np.array([[-1, 1, 60, 1], [-1, -1, 60, -1], [-1, -1, -1, 1]]))
    steps = drive(list(follow(Pose(0, 0, np.pi), [(25, 0)])), World(walls), HOKUYO_URG)
    results, errors = follow_drive(localizer(walls, Pose(0, 0, np.pi), filter="cgr"), steps)
    along, across, _ = np.sqrt(results[-1].covariance.diagonal())
    assert across < 0.02 < along
    assert errors[-1] < 4 * along


def test_standing_still_costs_no_update_and_breeds_no_confidence():
    results, errors = follow_drive(localizer(filter="cgr"), drive([office.START] * 300))
    assert not any(result.updated for result in results[100:])
    assert errors[-1] < 0.02


def test_a_blind_laser_is_reported_and_ends_in_lost(steps):
    blind = [
        (t, p._replace(measurement=dataclasses.replace(p.measurement, ranges=p.measurement.ranges * math.inf)))
        for t, p in steps
    ]
    subject = localizer(filter="cgr")
    results, errors = follow_drive(subject, steps[:20] + blind[20:])
    assert "invalid" in subject.fault
    assert errors[30] < 0.1
    assert results[-1].state is State.LOST
    assert results[-1].covariance[0, 0] > 100 * results[19].covariance[0, 0]


@pytest.mark.parametrize(
    ("start", "named"),
    [
        (Estimate(Pose(math.nan, 0, 0), np.eye(3)), "finite"),
        (Estimate(Pose(), -np.eye(3)), "negative"),
        (Estimate(Pose(2000, 2500, 0), np.eye(3)), "off the map"),
    ],
)
def test_a_bad_start_is_refused(start, named):
    with pytest.raises(EstimatorError, match=named):
        localizer().reset(start)


@pytest.mark.parametrize("name", ["cgr", "mcl"])
def test_a_start_with_no_covariance_works(steps, name):
    subject = localizer(filter=name, initial_pose__sigma_xy=0, initial_pose__sigma_yaw=0)
    assert follow_drive(subject, steps[:60])[1].max() < 0.15


def test_a_laser_with_no_return_is_at_fault_only_where_a_wall_is_within_its_reach():
    def blind(reach):
        return Points(np.empty((0, 4)), reach=reach)

    assert localizer().beams.faces_a_wall(office.START, blind(30.0))
    assert not localizer().beams.faces_a_wall(office.START, blind(2.0))
