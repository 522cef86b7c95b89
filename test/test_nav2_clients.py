"""What Nav2's clients call, against the real nodes. The test of `nav2_simple_commander` skips where that is absent."""

import math

import pytest

rclpy = pytest.importorskip("rclpy")
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from lifecycle_msgs.srv import GetState
from nav2_msgs import action, srv
from nav2_msgs.msg import SpeedLimit
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionClient
from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from estimator_nodes.nodes.common import messages
from estimator_nodes.shipped import shipped_file

from support import OFFICE
from support.suite import Suite, goal_message

DOCKS, LONG = str(shipped_file("maps", "office.docks.yaml")), Duration(sec=60)
SUCCEEDED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED


def by_the_dock(ros, **navigator):
    more = {"simulator": {"dock_database": DOCKS}}
    return Suite(ros, (2.0, 2.5, 0.0), time_scale=5.0, more=more, dock_database=DOCKS, **navigator)


def at(x, y, yaw=0.0):
    return goal_message((x, y, yaw))


class Actions:
    def __init__(self, ros):
        self._ros, self._clients, self.feedback = ros, {}, []

    def send(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = ActionClient(self._ros.node, kind, name)
            self._ros.wait(self._clients[name].server_is_ready)
            self._ros.spin(0.3)
        self.feedback.clear()
        sent = self._clients[name].send_goal_async(kind.Goal(**fields), lambda one: self.feedback.append(one.feedback))
        self._ros.wait(sent.done)
        return sent.result()

    def outcome(self, handle):
        self._ros.wait((future := handle.get_result_async()).done)
        return future.result().status, future.result().result

    def result(self, kind, name, **fields):
        status, result = self.outcome(self.send(kind, name, **fields))
        assert status == (ABORTED if result.error_code else SUCCEEDED)
        return result

    def close(self):
        for client in self._clients.values():
            client.destroy()


@pytest.fixture
def actions(ros):
    if not hasattr(action, "DockRobot"):
        pytest.skip("these are Jazzy's messages")
    yield (actions := Actions(ros))
    actions.close()


def test_planning_and_the_services_answer_with_nav2s_codes(ros, actions):
    suite, costmaps = by_the_dock(ros), ros.listen(OccupancyGrid, "global_costmap/costmap", messages.LATCHED)
    to_pose, through = action.ComputePathToPose, action.ComputePathThroughPoses
    path = actions.result(to_pose, "compute_path_to_pose", goal=at(9, 6)).path
    assert (path.poses[0].pose.position.x, path.poses[-1].pose.position.x) == pytest.approx((2, 9), abs=0.1)
    assert actions.result(action.SmoothPath, "smooth_path", path=path).path.poses[-1].pose.position.y == 6
    both = actions.result(through, "compute_path_through_poses", goals=[at(9, 6), at(5, 6)]).path
    assert len(both.poses) > len(path.poses)
    for goal, code in [(at(90, 6), "GOAL_OUTSIDE_MAP"), (at(4.5, 4.9), "GOAL_OCCUPIED")]:
        assert actions.result(to_pose, "compute_path_to_pose", goal=goal).error_code == getattr(to_pose.Result, code)
    assert actions.result(through, "compute_path_through_poses").error_code == through.Result.NO_VIAPOINTS_GIVEN
    assert "GPS" in actions.result(action.FollowGPSWaypoints, "follow_gps_waypoints").error_msg
    unknown = actions.result(action.DockRobot, "dock_robot", dock_id="attic")
    assert unknown.error_code == action.DockRobot.Result.DOCK_NOT_IN_DB

    for node in ("amcl", "bt_navigator"):
        assert ros.call(GetState, f"{node}/get_state").current_state.label == "active"
    assert ros.call(Trigger, "lifecycle_manager_navigation/is_active").success
    for name in ("global", "local"):
        assert {0, 254} <= set(ros.call(srv.GetCostmap, f"{name}_costmap/get_costmap").map.data)
    assert ros.call(srv.LoadMap, "map_server/load_map", map_url="/no/such.yaml").result == 1
    assert 100 in ros.wait(lambda: costmaps)[0].data and suite.truth[:2] == (2, 2.5)


def test_the_actions_that_drive(ros, actions):
    suite = by_the_dock(ros, stop_on_refused_goal=True)
    straight = {"speed": 0.2, "time_allowance": LONG}
    assert not actions.result(action.DriveOnHeading, "drive_on_heading", target=Point(x=1.0), **straight).error_code
    assert not actions.result(action.BackUp, "backup", target=Point(x=0.3), **straight).error_code
    assert suite.truth[:2] == pytest.approx((2.7, 2.5), abs=0.1) and actions.feedback[-1].distance_traveled > 0.2
    late = actions.result(action.Spin, "spin", target_yaw=6.0, time_allowance=Duration(sec=1))
    assert late.error_code == action.Spin.Result.TIMEOUT

    result = actions.result(action.FollowWaypoints, "follow_waypoints", poses=[at(4.5, 4.9), at(3.5, 3.5, 1.57)])
    assert [missed.index for missed in result.missed_waypoints] == [0]
    ros.publish("speed_limit", SpeedLimit(percentage=False, speed_limit=0.2))
    first = actions.send(action.NavigateThroughPoses, "navigate_through_poses", poses=[at(9, 6), at(18, 6)])
    ros.wait(lambda: len(actions.feedback) > 3)
    suite.commands.clear()
    ros.wait(lambda: len(actions.feedback) > 20 and suite.speed)
    assert actions.feedback[-1].number_of_poses_remaining == 2
    assert max(one.linear.x for one in suite.commands) == pytest.approx(0.2)
    assert actions.result(action.NavigateToPose, "navigate_to_pose", pose=at(90, 6)).error_code == 204
    assert actions.outcome(first)[0] == ABORTED
    ros.wait(lambda: not suite.speed)
    ros.publish("speed_limit", SpeedLimit())

    assert actions.result(action.DockRobot, "dock_robot", dock_id="charger").success
    assert suite.truth[:2] == pytest.approx((0.55, 3.4), abs=0.01)
    assert actions.result(action.UndockRobot, "undock_robot").success and suite.truth.x > 1


def test_nav2s_simple_commander_gets_the_right_result_from_each_call(ros):
    commander = pytest.importorskip("nav2_simple_commander.robot_navigator")
    suite, outcomes = by_the_dock(ros), commander.TaskResult
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    nav = commander.BasicNavigator(namespace=ros.namespace)

    def ends(_, meanwhile=lambda: None):
        ros.wait(nav.isTaskComplete, meanwhile)
        ros.spin(0.3)
        return nav.getResult()

    def succeeds(accepted, place):
        assert accepted and ends(accepted) == outcomes.SUCCEEDED, nav.result_future.result().result
        assert math.dist(suite.truth[:2], place) < 0.15

    try:
        nav.setInitialPose(at(2, 2.5))
        nav.waitUntilNav2Active()
        succeeds(nav.goToPose(at(2.6, 2.5)), (2.6, 2.5))
        succeeds(nav.driveOnHeading(0.6, 0.2), (3.2, 2.5))
        succeeds(nav.backup(0.3, 0.1), (2.9, 2.5))
        succeeds(nav.spin(1.57), (2.9, 2.5))
        assert suite.truth.yaw == pytest.approx(1.57, abs=0.2) and nav.getFeedback().angular_distance_traveled > 1
        succeeds(nav.goThroughPoses([at(3.5, 4), at(9, 6)]), (9, 6))
        succeeds(nav.followWaypoints([at(10, 6), at(8.5, 6)]), (8.5, 6))
        assert nav.getPathThroughPoses(at(0, 0), [at(9, 6), at(5, 6)]).poses[-1].pose.position.x == 5
        succeeds(nav.followPath(nav.smoothPath(nav.getPath(at(0, 0), at(10, 6)))), (10, 6))
        assert nav.getPath(at(0, 0), at(90, 6)) is None and ends(nav.goToPose(at(90, 6))) == outcomes.FAILED
        assert ends(nav.followGpsWaypoints([])) == outcomes.FAILED

        nav.assistedTeleop(60)
        ros.wait(
            lambda: suite.truth.x > 10.3, lambda: ros.publish("cmd_vel_teleop", messages.twist_message((0.3, 0, 0)))
        )
        assert ends(ros.publish("preempt_teleop", Empty())) == outcomes.SUCCEEDED
        nav.goToPose(at(18, 6))
        ros.wait(lambda: suite.speed > 0.1)
        assert ends(nav.cancelTask()) == outcomes.CANCELED

        nav.clearAllCostmaps()
        nav.clearCostmapExceptRegion(1.0)
        nav.clearCostmapAroundRobot(1.0)
        nav.clearCostmapAroundPose(at(9, 6), 1.0)
        assert 254 in nav.getGlobalCostmap().data and 254 in nav.getLocalCostmap().data
        succeeds(nav.dockRobotByID("charger"), (0.55, 3.4))
        succeeds(nav.undockRobot(), (1.25, 3.4))
        succeeds(nav.dockRobotByPose(at(0.55, 3.4, math.pi), ""), (0.55, 3.4))
        nav.changeMap(str(OFFICE))
        assert ros.call(Trigger, "pause_navigation").success
        nav.lifecycleStartup()
        assert ros.call(Trigger, "lifecycle_manager_navigation/is_active").success
        nav.lifecycleShutdown()
    finally:
        nav.destroyNode()
        rclpy.shutdown()
