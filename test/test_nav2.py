"""The localizer under Nav2's own lifecycle manager, with its map_server. These skip where Nav2 is not installed."""

import os
import signal

from support.launching import launched, needs, process_ids

needs("nav2_lifecycle_manager", "nav2_map_server")
from nav2_msgs.srv import ManageLifecycleNodes
from std_msgs.msg import String

from estimator_nodes.nodes.common import messages
from estimator_nodes.simulation import office

from support import OFFICE
from support.drives import drive
from support.ros import Robot, planar

Command = ManageLifecycleNodes.Request


def test_the_real_manager_starts_pauses_resets_and_revives_the_localizer(ros, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "amcl: {ros__parameters: {set_initial_pose: true, initial_pose: {x: 2.0, y: 2.5}, max_particles: 2000}}\n"
        f"map_server: {{ros__parameters: {{yaml_filename: '{OFFICE}'}}}}"
    )
    states, robot = ros.listen(String, "localization_state", messages.LATCHED), Robot(ros, drive([office.START]))

    def manage(command):
        return ros.call(ManageLifecycleNodes, "lifecycle_manager_localization/manage_nodes", command=command).success

    def wait_until_tracking(starts):
        ros.wait(lambda: ros.log.count("Managed nodes are active") == starts)
        robot.corrections.clear()
        ros.wait(lambda: robot.corrections and states[-1].data == "tracking", robot.idle)
        assert (office.START.inverse() @ planar(robot.corrections[-1])).distance < 0.05

    with launched(ros, "nav2_localization.launch.py", f"params_file:={tmp_path}/p.yaml", "use_respawn:=true", deaths=1):
        wait_until_tracking(1)
        assert manage(Command.PAUSE)
        ros.wait(lambda: states[-1].data == "searching")
        ros.spin(0.2)
        robot.corrections.clear()
        robot.idle()
        ros.spin(0.3)
        assert not robot.corrections
        assert manage(Command.RESUME)
        wait_until_tracking(2)
        assert manage(Command.RESET) and manage(Command.STARTUP)
        wait_until_tracking(3)
        assert "IS DOWN" not in ros.log

        for starts, (executable, name) in enumerate([("localizer", "amcl"), ("map_server", "map_server")], 4):
            ros.spin(1.0)  # the manager starts to watch a bond at its second heartbeat
            os.kill(process_ids(ros, executable)[-1], signal.SIGKILL)
            ros.wait(lambda name=name: f"SERVER {name} IS DOWN" in ros.log)
            wait_until_tracking(starts)
        assert manage(Command.SHUTDOWN) and ros.lifecycle_state("amcl") == "finalized"
