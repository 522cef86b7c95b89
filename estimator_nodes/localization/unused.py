"""Parameters that were given a value, and have no effect beside the others."""

from __future__ import annotations

from collections.abc import Iterator

from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.parameters import declarations

# How names begin, and the filters that read them. The first that fits counts.
_READERS = {
    "cgr.update_step": ("auto", "cgr", "dynamic"),
    "cgr.particles": ("cgr",),
    "cgr.": ("cgr", "dynamic"),
    "mcl.": ("mcl",),
    "dynamic.": ("dynamic",),
    "dynamic_map_file": ("auto", "dynamic"),
    "door.": ("auto", "door", "dynamic"),
}
_OF_IMAGES = ("depth_floor_", "depth_max_step_down", "depth_robot_height", "depth_blind_share", "depth_fspf.")


def _given(parameters: LocalizerParameters) -> list[str]:
    return [name for name, declared, value in declarations(parameters) if value != declared.default]


def image_parameters(parameters: LocalizerParameters) -> list[str]:
    """Those given that only a reader of depth images uses."""
    return [name for name in _given(parameters) if name.startswith(_OF_IMAGES)]


def unused_values(parameters: LocalizerParameters) -> Iterator[str]:
    """A warning for each."""
    for name in _given(parameters):
        readers = next((filters for start, filters in _READERS.items() if name.startswith(start)), ())
        if readers and parameters.filter not in readers:
            yield f"{name} has no effect with the filter {parameters.filter}. It serves {' and '.join(readers)}."
        elif name.startswith("door.") and not parameters.doors_file:
            yield f"{name} has no effect without a doors file."
        elif name.startswith("initial_pose.") and not parameters.set_initial_pose:
            yield f"{name} has no effect, since set_initial_pose is false."
        elif name.startswith("laser_mount_") and not parameters.laser.mount.given:
            yield f"{name} has no effect, since laser_mount_given is false."
        elif name.startswith("depth_") and not (parameters.depth_topic or parameters.cloud_topics):
            yield f"{name} has no effect on the localizer, which uses no camera."
        elif name.startswith(_OF_IMAGES) and not parameters.depth_topic:
            yield f"{name} has no effect on the localizer, which reads no depth image. Set it on depth_filter."
