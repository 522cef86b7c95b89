"""Keeps the localizer's process small, and quick to answer while it searches."""

from __future__ import annotations

import ctypes
import gc
import sys

_TURN = 0.0002  # s for which the search's thread may keep a scan waiting for Python, each time. The default is 5 ms
_M_MMAP_THRESHOLD, _LARGE = -3, 1 << 20  # glibc's option, and bytes


class Footprint:
    """Make it once the imports are done. It changes the whole process."""

    def __init__(self) -> None:
        sys.setswitchinterval(_TURN)
        gc.collect()
        gc.freeze()  # a full collection would go through every module, and hold up a scan for tens of milliseconds
        library = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._glibc = library if hasattr(library, "malloc_trim") else None
        if self._glibc:  # else it would keep freed arrays of up to 32 MB for later
            self._glibc.mallopt(_M_MMAP_THRESHOLD, _LARGE)
        self._phase: object = None

    def trim(self, phase: object) -> None:
        """In each new phase, give back to the system what the last one has freed."""
        if self._glibc and phase != self._phase:
            self._phase = phase
            self._glibc.malloc_trim(0)
