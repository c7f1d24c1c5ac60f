"""Stage 1: flights are aligned, selected, cut into blocks and searched for manoeuvres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quad_sysid.estimation.prepare.blocks import Blocks, cut_blocks
from quad_sysid.estimation.prepare.excitation import Excitation, find_excitation
from quad_sysid.estimation.prepare.free_flight import held_logs
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.estimation.prepare.selection import select_channels
from quad_sysid.flight import Windows


@dataclass(frozen=True)
class PreparedData:
    """What is known about the data before any model is fitted."""

    grid: Grid
    selected: np.ndarray  # (n, 4) bool, by channel
    blocks: Blocks
    excitation: Excitation
    force_correction: float = 0.0  # the share by which the accelerometer had to be rescaled

    @cached_property
    def flying(self) -> np.ndarray:
        """The samples that any channel selects, (n,)."""
        return np.asarray(self.selected.any(axis=1))

    @cached_property
    def held_logs(self) -> list[int]:
        """Those in which the vehicle was not free."""
        return held_logs(self.grid, self.blocks)


def prepare_grid(grid: Grid, windows: Windows | None = None) -> PreparedData:
    """Select by the windows, or else automatically. Raises as `select_channels` does."""
    data = from_selection(grid, select_channels(grid, windows))
    free = data.selected & ~np.isin(grid.log_index, data.held_logs)[:, None]
    # A held vehicle still shows its lag, so such logs are kept if there is no other.
    return from_selection(grid, free) if data.held_logs and free.any() else data


def from_selection(grid: Grid, selected: np.ndarray) -> PreparedData:
    """Prepare samples that are already selected, (n, 4)."""
    selected = np.asfortranarray(selected)
    blocks = cut_blocks(grid, selected)
    return PreparedData(grid, selected, blocks, find_excitation(grid, blocks))
