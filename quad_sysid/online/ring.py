"""The newest messages of one topic, in memory that never grows."""

from __future__ import annotations

import numpy as np


class Ring:
    """A preallocated ring of fixed-size records, written as bytes."""

    def __init__(self, layout: np.dtype, capacity: int) -> None:
        self._layout, self._capacity, self._width = layout, capacity, layout.itemsize
        self._bytes = bytearray(capacity * layout.itemsize)
        self.count = 0  # ever appended

    def append(self, record: bytes) -> None:
        """Store one record over the oldest, padded or cut to the layout's size."""
        start = self.count % self._capacity * self._width
        self._bytes[start : start + self._width] = record[: self._width].ljust(self._width, b"\0")
        self.count += 1

    def snapshot(self) -> np.ndarray:
        """A copy of the records, oldest first."""
        records = np.frombuffer(self._bytes, self._layout)[: self.count]
        return np.roll(
            records, -(self.count % self._capacity) if self.count > self._capacity else 0
        )
