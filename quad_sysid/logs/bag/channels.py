"""The messages of a bag's topics, gathered over all its files."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from quad_sysid.logs import limits
from quad_sysid.logs.bag.compression import DamagedDataError, unpack
from quad_sysid.logs.magic import ZSTD_MAGIC
from quad_sysid.px4.topics import parse_topic

MAX_MESSAGE_BYTES = 512  # far above any needed message; larger ones are counted, not loaded
_MAVROS_TOPIC = re.compile(r"(.*?)/(?:mavros/)?(imu/data_raw|rc/out|battery)")


@dataclass
class Channel:
    """One topic of a bag."""

    namespace: str = ""
    px4_topic: str | None = None  # None for an unrelated topic
    mavros_topic: str | None = None  # its name under MAVROS's namespace, if we read it
    wanted: bool = False
    definition: str = ""  # Humble's bags carry none
    count: int = 0
    times_ns: array | None = None
    payloads_by_size: dict[int, bytearray] = field(default_factory=lambda: defaultdict(bytearray))
    arrivals_ns_by_size: dict[int, array] = field(
        default_factory=lambda: defaultdict(partial(array, "d"))
    )

    def add(self, time_ns: int, payload: bytes | None) -> None:
        """Count a message, and keep its payload if one is given."""
        self.count += 1
        if self.times_ns is not None:
            self.times_ns.append(time_ns)
        if payload and payload.startswith(ZSTD_MAGIC):  # which no CDR header does
            try:
                payload = unpack("zstd", payload, MAX_MESSAGE_BYTES)
            except DamagedDataError:
                return
        if payload:
            self.payloads_by_size[len(payload)] += payload
            self.arrivals_ns_by_size[len(payload)].append(time_ns)


class Channels:
    """A bag's topics by name."""

    def __init__(self, path: Path, namespace: str | None, keep_times: bool) -> None:
        self.by_topic: dict[str, Channel] = {}
        self.unverified = False  # some data was unpacked with no checksum to vouch for it
        self._path, self._namespace, self._keep_times = path, namespace, keep_times

    def declare(self, topic: str, definition: str) -> Channel:
        """The channel of a topic that a file announces."""
        if topic not in self.by_topic:
            channel = self.by_topic[topic] = Channel()
            channel.times_ns = array("d") if self._keep_times else None
            if parsed := parse_topic(topic):
                channel.namespace, channel.px4_topic = parsed
            elif match := _MAVROS_TOPIC.fullmatch(topic):
                channel.namespace, channel.mavros_topic = (match[1] or "").strip("/"), match[2]
            if channel.px4_topic or channel.mavros_topic:
                chosen = self._namespace
                channel.wanted = chosen is None or chosen.strip("/") == channel.namespace
        channel = self.by_topic[topic]
        if channel.wanted:
            channel.definition = channel.definition or definition
        return channel

    def check_size(self) -> None:
        """Raise LogError if more is kept than the limit allows."""
        kept = 0
        for channel in self.by_topic.values():
            kept += sum(map(len, channel.payloads_by_size.values()))
            kept += 8 * len(channel.times_ns or ())
        limits.check_kept(self._path, kept)
