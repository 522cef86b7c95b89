<?xml version="1.0"?>
<!-- A five-joint arm with a rigid, hooked finger, on a 0.75 m pedestal. At zero it is folded within 0.25 m of the base's axis. -->
<robot name="finger_arm">
  <link name="base_footprint"/>

  <joint name="arm_turn" type="revolute">
    <parent link="base_footprint"/><child link="turret"/><origin xyz="-0.03 0 0.75"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="30" velocity="2.5"/>
  </joint>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.025"/><mass value="1.0"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.025" rpy="0 0.0000 0"/><geometry><cylinder radius="0.04" length="0.050"/></geometry></visual>
    <collision><origin xyz="0 0 0.025" rpy="0 0.0000 0"/><geometry><cylinder radius="0.04" length="0.050"/></geometry></collision>
  </link>

  <joint name="arm_shoulder" type="revolute">
    <parent link="turret"/><child link="upper_arm"/><origin xyz="0 0 0.05"/><axis xyz="0 1 0"/>
    <limit lower="-0.3" upper="2.0" effort="40" velocity="2.5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="-0.07 0 0.2"/><mass value="1.2"/>
      <inertia ixx="0.0180" iyy="0.0180" izz="0.0180" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="-0.07 0 0.2" rpy="0 -0.3367 0"/><geometry><cylinder radius="0.025" length="0.424"/></geometry></visual>
    <collision><origin xyz="-0.07 0 0.2" rpy="0 -0.3367 0"/><geometry><cylinder radius="0.025" length="0.424"/></geometry></collision>
  </link>

  <joint name="arm_elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/><origin xyz="-0.14 0 0.4"/><axis xyz="0 1 0"/>
    <limit lower="-2.3" upper="0.2" effort="25" velocity="2.5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.11 0 -0.18"/><mass value="0.8"/>
      <inertia ixx="0.0119" iyy="0.0119" izz="0.0119" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0.11 0 -0.18" rpy="0 2.5930 0"/><geometry><cylinder radius="0.02" length="0.422"/></geometry></visual>
    <collision><origin xyz="0.11 0 -0.18" rpy="0 2.5930 0"/><geometry><cylinder radius="0.02" length="0.422"/></geometry></collision>
  </link>

  <joint name="arm_wrist_pitch" type="revolute">
    <parent link="forearm"/><child link="wrist"/><origin xyz="0.22 0 -0.36"/><axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.8" effort="10" velocity="2.5"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0.02 0 0"/><mass value="0.2"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0.02 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.02" length="0.040"/></geometry></visual>
    <collision><origin xyz="0.02 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.02" length="0.040"/></geometry></collision>
  </link>

  <joint name="arm_wrist_yaw" type="revolute">
    <parent link="wrist"/><child link="finger"/><origin xyz="0.04 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-1.6" upper="1.6" effort="10" velocity="2.5"/>
  </joint>
  <link name="finger">
    <inertial>
      <origin xyz="0.07 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0.07 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.008" length="0.140"/></geometry></visual>
    <collision><origin xyz="0.07 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.008" length="0.140"/></geometry></collision>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="finger"/><child link="tool"/><origin xyz="0.14 0 0"/>
  </joint>
  <link name="tool"/>

  <joint name="hook_mount" type="fixed">
    <parent link="tool"/><child link="hook"/><origin xyz="0 0 -0.06"/>
  </joint>
  <link name="hook">
    <visual><origin xyz="-0.006 0 0.03"/><geometry><cylinder radius="0.006" length="0.06"/></geometry></visual>
    <collision><origin xyz="-0.006 0 0.03"/><geometry><cylinder radius="0.006" length="0.06"/></geometry></collision>
  </link>
</robot>
