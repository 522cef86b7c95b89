"""Sharing a large loop between the cores."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
_PARTS = 4
_POOL = ThreadPoolExecutor(min(_PARTS, os.cpu_count() or 1), "part")


def in_parts(work: Callable[[slice], T], length: int, is_large: bool) -> list[T]:
    """`work` must release the GIL. The parts do not depend on the machine, so nor do sums over them."""
    if not is_large:
        return [work(slice(None))]
    return list(_POOL.map(work, [slice(length * k // _PARTS, length * (k + 1) // _PARTS) for k in range(_PARTS)]))
