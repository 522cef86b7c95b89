"""Which of a recording's frames are the odometry's and the base's."""

from __future__ import annotations

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import TransformBuffer, frame_name
from estimator_nodes.perception.feed import FrameParameters

_DEFAULTS = FrameParameters()
BASES = ("base_footprint", "base_link")


def linked_to(tree: TransformBuffer, frame: str) -> list[str]:
    root = tree.ancestors(frame)[-1]
    return sorted(other for other in tree.frames() if tree.ancestors(other)[-1] == root)


def robot_of(tree: TransformBuffer, sensor: str, given: FrameParameters) -> str:
    """The sensor's frame, unless odometry does not reach it. Then a frame that odometry does move, if there is one."""
    if has_odometry(tree, sensor, given):
        return sensor
    moved = sorted(
        frame for frame in tree.frames() if tree.moves(frame) and _is_odometry(tree.ancestors(frame)[1], given)
    )
    if moved:
        return max(moved, key=lambda frame: frame.partition("/")[0] == sensor.partition("/")[0])
    bases = [frame for name in BASES for frame in sorted(tree.frames()) if frame.endswith(name)]
    return sensor if not bases or any(base in linked_to(tree, sensor) for base in bases) else bases[0]


def has_odometry(tree: TransformBuffer, frame: str, given: FrameParameters) -> bool:
    return any(_is_odometry(parent, given) for parent in _above_motion(tree, frame)) or (
        frame_name(given.odom_frame_id) in linked_to(tree, frame)
    )


def choose_frames(tree: TransformBuffer, robot: str, given: FrameParameters) -> FrameParameters:
    """Frames left at their defaults are guessed. `robot` is any frame on it."""
    chain, connected, above = tree.ancestors(robot), linked_to(tree, robot), _above_motion(tree, robot)
    odometry_like = [frame for frame in above if _is_odometry(frame, given)]
    odom = frame_name(given.odom_frame_id)
    if above or odom != _DEFAULTS.odom_frame_id:
        odom = _choose(given.odom_frame_id, _DEFAULTS.odom_frame_id, connected, odometry_like or above, "--odom-frame")
    bases = [[frame for frame in connected if frame.endswith(name)] for name in BASES]
    below_odom = chain[chain.index(odom) - 1 : chain.index(odom)] if odom in chain else chain[-1:]
    guesses = [frame for frame in bases[0] + bases[1] if frame in chain][:1] or bases[0] or bases[1] or below_odom
    named = frame_name(given.base_frame_id)
    if not connected:  # nothing is known of this robot
        return FrameParameters(odom, named)
    if named != _DEFAULTS.base_frame_id and named not in tree:
        named = named.replace(*BASES) if named.replace(*BASES) in tree else named
    return FrameParameters(odom, _choose(named, _DEFAULTS.base_frame_id, connected, guesses, "--base-frame"))


def _is_odometry(frame: str, given: FrameParameters) -> bool:
    return "odom" in frame.lower() or frame == frame_name(given.odom_frame_id)


def _above_motion(tree: TransformBuffer, frame: str) -> list[str]:
    return [tree.ancestors(one)[1] for one in tree.ancestors(frame)[:-1] if tree.moves(one)]


def _choose(given: str, default: str, connected: list[str], guesses: list[str], option: str) -> str:
    if frame_name(given) in connected:
        return frame_name(given)
    if given == default and len(guesses) == 1:
        return guesses[0]
    choices = guesses if given == default and guesses else connected
    raise EstimatorError(
        f"tf has no frame {given} linked to the sensor. Choose with {option}: {', '.join(choices) or 'it has none'}."
    )
