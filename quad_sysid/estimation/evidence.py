"""The data of a fit: aligned, selected, cut into blocks and searched for manoeuvres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.blocks import Blocks, cut_blocks
from quad_sysid.estimation.excitation import Excitation, find_excitation
from quad_sysid.estimation.grid import Grid
from quad_sysid.estimation.selection import select_channels
from quad_sysid.flight import Windows


@dataclass(frozen=True)
class Evidence:
    """What is known about the data before any model is fitted."""

    grid: Grid
    selected: np.ndarray  # (n, 4) bool, by channel
    blocks: Blocks
    excitation: Excitation

    @property
    def flying(self) -> np.ndarray:
        """The samples that any channel selects, (n,)."""
        return np.asarray(self.selected.any(axis=1))


def gather_evidence(grid: Grid, windows: Windows | None = None) -> Evidence:
    """Select by the windows, or else automatically. Raises as `select_channels` does."""
    return evidence_from(grid, select_channels(grid, windows))


def evidence_from(grid: Grid, selected: np.ndarray) -> Evidence:
    """The evidence in samples that are already selected, (n, 4)."""
    blocks = cut_blocks(grid, selected)
    return Evidence(grid, selected, blocks, find_excitation(grid, blocks))
