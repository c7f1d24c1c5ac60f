"""What a caller may watch while a log is read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Progress = Callable[[str, float], None]  # gets a file's name and the share of it that is read


@dataclass(frozen=True)
class Observer:
    """Given an empty `topic_times_s`, a reader lists every topic there, even if it then fails."""

    progress: Progress | None = None
    topic_times_s: dict[str, np.ndarray] | None = None

    def advance(self, name: str, done: float, total: float) -> None:
        """Report how far the reading of a file is."""
        if self.progress:
            self.progress(name, min(done / max(total, 1), 1.0))
