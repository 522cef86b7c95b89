"""Gazebo's topics, through the C interface of gz-transport 13 and the message descriptors of gz-msgs 10."""

from __future__ import annotations

import ctypes
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_void_p)


class Transport:
    """Make it before NumPy or ROS is imported, since Gazebo needs its own, newer C++ library to be loaded first.

    It keeps this process and its children to this machine, and to a partition of their own.
    """

    def __init__(self, prefix: Path) -> None:
        os.environ.update(GZ_IP="127.0.0.1", GZ_PARTITION=uuid.uuid4().hex)
        try:
            self._library = ctypes.CDLL(str(prefix / "lib" / "libgz-transport13.so.13"))
            from google.protobuf import descriptor_pb2, message_factory
        except (OSError, ImportError) as error:
            raise SystemExit(f"{error}. This needs gz-sim8 in {prefix}, and `pip install protobuf`.") from None
        described = (prefix / "share" / "gz" / "protos" / "gz-msgs10.gz_desc").read_bytes()
        self._kinds = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(described).file)
        self._library.gzTransportNodeCreate.restype = ctypes.c_void_p
        self._node = ctypes.c_void_p(self._library.gzTransportNodeCreate(None))
        self._callbacks: list[Any] = []

    def subscribe(self, topic: str, callback: Callable[[Any], None], max_rate: int = 1000) -> None:
        """The callback runs on Gazebo's thread."""

        def hear(data: int, size: int, kind: bytes, _: int) -> None:
            callback(self._kinds[kind.decode()].FromString(ctypes.string_at(data, size)))

        self._callbacks.append(_CALLBACK(hear))
        self._library.gzTransportSubscribeOptions(self._node, topic.encode(), max_rate, self._callbacks[-1], None)

    def send_twist(self, topic: str, speed: float, turn: float) -> None:
        """The C interface ends a message at its first zero byte, so the numbers shrink by a trace until it has none."""
        for bits in range(30, 0, -1):
            twist, scale = self._kinds["gz.msgs.Twist"](), 1 - 1.1 * 2.0**-bits
            if speed:
                twist.linear.x = speed * scale
            if turn:
                twist.angular.z = turn * scale
            if b"\0" not in (data := twist.SerializeToString()):
                break
        self._library.gzTransportPublish(self._node, topic.encode(), data, b"gz.msgs.Twist")

    def close(self) -> None:
        self._library.gzTransportNodeDestroy(ctypes.byref(self._node))
