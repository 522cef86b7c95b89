"""Orders, statuses and notices between the navigator, the mission executor and the console: JSON in a String."""

from __future__ import annotations

import json
import math
from typing import Any, TypeVar

from std_msgs.msg import String

T = TypeVar("T", bound=tuple)
ORDER_TOPIC, STATUS_TOPIC, NOTICE_TOPIC = "navigator_order", "navigator_status", "navigator_notice"
_MAX_LETTERS = 1 << 20


def to_message(value: Any) -> String:
    return String(data=json.dumps(value._asdict()))


def from_message(message: String, example: T) -> T | None:
    """A named tuple with the types of the example. None if it is malformed, so that its sender counts as silent."""
    try:
        fields = json.loads(message.data[:_MAX_LETTERS])
        values = [tuple(one) if isinstance(one := fields[name], list) else one for name in example._fields]  # type: ignore[attr-defined]
    except (ValueError, RecursionError, KeyError, TypeError):
        return None
    fits = all(
        isinstance(one, int | float if isinstance(like, float) else type(like))
        for one, like in zip(values, example, strict=True)
    )
    items = [item for one in values if isinstance(one, tuple) for item in one]
    is_sound = all(isinstance(item, str) or (isinstance(item, int | float) and math.isfinite(item)) for item in items)
    return type(example)(*values) if fits and is_sound else None
