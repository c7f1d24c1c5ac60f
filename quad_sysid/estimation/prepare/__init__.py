"""Stage 1: flights are aligned, selected, cut into blocks and searched for manoeuvres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quad_sysid.estimation.prepare.blocks import Blocks, cut_blocks
from quad_sysid.estimation.prepare.excitation import Excitation, find_excitation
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

    @cached_property
    def flying(self) -> np.ndarray:
        """The samples that any channel selects, (n,)."""
        return np.asarray(self.selected.any(axis=1))


def prepare_grid(grid: Grid, windows: Windows | None = None) -> PreparedData:
    """Select by the windows, or else automatically. Raises as `select_channels` does."""
    return from_selection(grid, select_channels(grid, windows))


def from_selection(grid: Grid, selected: np.ndarray) -> PreparedData:
    """Prepare samples that are already selected, (n, 4)."""
    selected = np.asfortranarray(selected)
    blocks = cut_blocks(grid, selected)
    return PreparedData(grid, selected, blocks, find_excitation(grid, blocks))
