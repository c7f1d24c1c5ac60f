"""The newest messages of one topic, in memory that never grows."""

from __future__ import annotations

import numpy as np


class Ring:
    """A preallocated ring of fixed-size records, written as bytes."""

    def __init__(self, layout: np.dtype, capacity: int) -> None:
        self._layout, self._capacity, self._width = layout, capacity, layout.itemsize
        self._bytes = bytearray(capacity * layout.itemsize)
        self.count = 0  # ever appended
        self._drained = 0

    def append(self, record: bytes) -> None:
        """Store one record over the oldest, padded or cut to the layout's size."""
        start = self.count % self._capacity * self._width
        self._bytes[start : start + self._width] = record[: self._width].ljust(self._width, b"\0")
        self.count += 1

    def drain(self) -> np.ndarray:
        """A copy of the records since the last call that are still there, oldest first."""
        places = np.arange(max(self._drained, self.count - self._capacity), self.count)
        self._drained = self.count
        return np.frombuffer(self._bytes, self._layout)[places % self._capacity]
