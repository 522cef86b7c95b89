"""What RViz is given to draw."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Bool, String
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.nodes.common import messages
from estimator_nodes.simulation.link_frames import LinkFrames

from support import OFFICE, OFFICE_DOORS, OFFICE_GRAPH, ROOT


def shown(heard, name):
    return [
        marker for marker in (heard[-1].markers if heard else ()) if marker.ns == name and marker.action == Marker.ADD
    ]


def words(heard, name="state"):
    return " ".join(" ".join(marker.text for marker in shown(heard, name)).split())


def test_the_markers_tell_the_state_the_goal_a_refusal_and_the_reason_for_a_stop(ros):
    located, status, doors = (
        ros.listen(MarkerArray, topic, messages.LATCHED)
        for topic in ("localization_status", "navigation_status", "doors")
    )
    beliefs = ros.listen(OccupancyGrid, "belief", messages.LATCHED)
    start = {"set_initial_pose": True, "initial_pose__x": 17.0, "initial_pose__y": 6.0}
    ros.start("simulator", start="17 6 0", people=False)
    ros.start("laser_filter", use_sim_time=True)
    ros.start(
        "localizer", use_sim_time=True, autostart_node=True, map_file=str(OFFICE), doors_file=str(OFFICE_DOORS), **start
    )
    ros.start("navigator", use_sim_time=True, graph_file=str(OFFICE_GRAPH), use_camera=False)
    ros.wait(lambda: words(located).startswith("tracking, within") and words(status) == "idle: no goal" and beliefs)
    assert words(doors, "south") == "south: not seen" and not shown(status, "goal")
    outline = np.array([(point.x, point.y) for point in shown(status, "footprint")[0].points])
    assert np.hypot(*(outline - (17, 6)).T) == pytest.approx(0.25, abs=0.1)

    ros.publish("goal_place", String(data="nowhere"))
    ros.wait(lambda: "goal refused" in words(status) and "nowhere" in words(status))
    ros.publish("goal_place", String(data="dock"))
    ros.wait(lambda: shown(status, "goal"))
    ros.publish("emergency_stop", Bool(data=True))
    ros.wait(lambda: words(status).startswith("stopped") and "emergency" in words(status))


def test_the_layout_has_the_usual_tools_and_no_colour_twice():
    layout = yaml.safe_load((ROOT / "config/localization.rviz").read_text())
    manager = layout["Visualization Manager"]
    kinds = {one["Class"].rpartition("/")[2] for one in layout["Panels"] + manager["Tools"] + manager["Displays"]}
    colours = [display["Color"] for display in manager["Displays"] if "Color" in display]
    assert {"Views", "Measure", "Grid", "RobotModel"} <= kinds and len(colours) == len(set(colours))


def test_the_links_on_tf_are_where_pinocchio_has_them():
    pinocchio = pytest.importorskip("pinocchio")
    model = pinocchio.buildModelFromXML(urdf := (ROOT / "config/arm.urdf").read_text())
    data, angles = model.createData(), np.random.default_rng(0).uniform(-1, 1, model.nq)
    pinocchio.framesForwardKinematics(model, data, angles)
    for parent, child, link in LinkFrames(urdf).links(dict(zip(list(model.names)[1:], angles, strict=True))):
        above, below = (data.oMf[model.getFrameId(name, pinocchio.FrameType.BODY)] for name in (parent, child))
        assert link.matrix() == pytest.approx((above.inverse() * below).homogeneous[:3])
