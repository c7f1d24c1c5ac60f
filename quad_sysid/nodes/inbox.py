"""A subscription that is emptied on demand. The executor would cost 0.3 ms a message."""

from __future__ import annotations

import time
from collections import deque
from functools import partial
from itertools import islice
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

from quad_sysid.nodes.runtime import Polled


class Inbox:
    """The only user of `handle.take_message`, which is rclpy's private binding.

    Where an rclpy lacks it, an ordinary callback fills a queue, for as long as the node spins.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        qos: QoSProfile,
        raw: bool = False,
        polled: bool = True,
    ) -> None:
        """With `raw`, messages are bytes. Without `polled`, the private binding is not tried."""
        self._kind, self._raw, self._depth = kind, raw, qos.depth
        self._queue: deque[tuple[Any, float]] = deque(maxlen=qos.depth)
        self._subscribe = partial(node.create_subscription, kind, name, self._keep, qos, raw=raw)
        self._destroy = node.destroy_subscription
        self._polled: Any = self._subscribe(callback_group=Polled()) if polled else None
        if not polled:
            self._subscribe()

    def take(self) -> list[tuple[Any, float]]:
        """The waiting messages, each with its arrival in microseconds of the system's clock."""
        if self._polled is not None:
            try:
                return self._take_from_middleware()
            except (AttributeError, TypeError, KeyError):
                self._destroy(self._polled)
                self._polled = None
                self._subscribe()
        return [self._queue.popleft() for _ in range(len(self._queue))]

    def _take_from_middleware(self) -> list[tuple[Any, float]]:
        with self._polled.handle:
            take = partial(self._polled.handle.take_message, self._kind, self._raw)
            # A flood must not hold the executor. Some middlewares give only the time of sending.
            return [
                (message, (info["received_timestamp"] or info["source_timestamp"]) / 1e3)
                for message, info in islice(iter(take, None), self._depth)
            ]

    def _keep(self, message: Any) -> None:
        self._queue.append((message, time.time_ns() / 1e3))
