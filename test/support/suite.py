"""The simulator and the nodes that drive it, as real processes."""

import math

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from std_msgs.msg import Header, String

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.common import messages

from support import OFFICE, OFFICE_GRAPH


class Suite:
    """`more` are further nodes or parameters, by executable."""

    def __init__(self, ros, start=(9.0, 6.0, 0.0), camera=False, stamped=False, time_scale=2.0, more=None, **navigator):
        self.ros, self._start = ros, start
        self._values = {
            "simulator": {"start": " ".join(map(str, start)), "people": False, "time_scale": time_scale},
            "localizer": {"autostart_node": True, "map_file": str(OFFICE)},
            "laser_filter": {},
            **({"depth_filter": {}} if camera else {}),
            "navigator": {"graph_file": str(OFFICE_GRAPH), "use_camera": camera, **navigator},
        }
        self._values["simulator"] |= {"camera_width": 96 * camera, "enable_stamped_cmd_vel": stamped}
        if time_scale > 2:  # more than a busy computer keeps up with
            self._values["simulator"]["waits_for_nodes"], self._values["navigator"]["clock_pause"] = True, 5.0
        for name, values in (more or {}).items():
            self._values[name] = self._values.get(name, {}) | values
        self.states = ros.listen(String, "navigation_state", messages.TF_STATIC)
        self.truths = ros.listen(PoseStamped, "ground_truth")
        self.commands = ros.listen(TwistStamped if stamped else Twist, "cmd_vel")  # nobody tells the navigator which
        self.processes = {}
        for name in self._values:
            self.start(name)
        ros.wait_for_finding("idle: no goal")

    @property
    def truth(self):
        pose = self.truths[-1].pose
        return Transform.from_fields(pose.position, pose.orientation).planar()

    @property
    def speed(self):
        twist = getattr(self.commands[-1], "twist", self.commands[-1]) if self.commands else Twist()
        return math.hypot(twist.linear.x, twist.angular.z)

    def start(self, name):
        values = self._values[name] | {"use_sim_time": name != "simulator"}
        if name == "localizer":
            x, y, yaw = self.truth if self.truths else self._start
            values |= {"set_initial_pose": True, "initial_pose__x": x, "initial_pose__y": y, "initial_pose__yaw": yaw}
        self.processes[name] = self.ros.start(name, **values)

    def wait_for(self, text):
        self.ros.wait(lambda: self.states and text in self.states[-1].data)

    def send(self, pose, frame="map"):
        self.ros.publish("goal_pose", goal_message(pose, frame))


def goal_message(pose, frame="map"):
    return PoseStamped(header=Header(frame_id=frame), pose=messages.pose_message(pose))
