"""Our arm, and a quite different one: six axes, among them a lift and a continuous joint."""

import pytest

from support import ROOT

OURS = (ROOT / "config/arm.urdf").read_text()
_MASS = '<inertial><mass value="0.5"/><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial>'
_FINGER = '<collision><origin xyz="0.07 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.008" length="0.14"/></geometry></collision>'  # noqa: E501
_JOINTS = [
    ("lift", "prismatic", "0 0 0.7", "0 0 1", (-0.1, 0.5), 400),
    ("first", "continuous", "-0.15 0 0", "0 0 1", None, 40),
    ("second", "revolute", "0.37 0.1 0", "0 0 1", (-0.2, 2.9), 30),
    ("third", "revolute", "-0.36 -0.15 0", "0 0 1", (-3.1, 3.1), 10),
    ("pitch", "revolute", "0.1 0 0", "0 1 0", (-1, 1), 10),
    ("roll", "revolute", "0.05 0 0", "1 0 0", (-3, 3), 10),
]


def _six_joints():
    parts, parent = ['<link name="base_footprint"/>'], "base_footprint"
    for name, kind, at, axis, limits, effort in _JOINTS:
        span = f'lower="{limits[0]}" upper="{limits[1]}"' if limits else ""
        parts.append(
            f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/><origin xyz="{at}"/>'
            f'<axis xyz="{axis}"/><limit {span} effort="{effort}" velocity="{0.4 if name == "lift" else 2}"/></joint>'
            f'<link name="{name}">{_MASS}</link>'
        )
        parent = name
    mount = '<joint name="finger" type="fixed"><parent link="roll"/><child link="finger"/></joint>'
    parts.append(f'{mount}<link name="finger">{_FINGER}</link>')
    tool = '<parent link="finger"/><child link="tool"/><origin xyz="0.14 0 0"/>'
    return (
        f'<robot name="other">{"".join(parts)}<joint name="tip" type="fixed">{tool}</joint><link name="tool"/></robot>'
    )


SIX_JOINTS = _six_joints()


def real_arm(name):
    from estimator_nodes.errors import EstimatorError
    from estimator_nodes.simulation.arms import manipulator

    try:
        return manipulator(name)
    except EstimatorError as error:
        pytest.skip(str(error))
