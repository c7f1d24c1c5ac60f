"""Messages of one topic, as a column for each field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

Fields = Mapping[str, np.ndarray]  # by PX4 field name, in arrival order; array fields are 2-D
Parameters = Mapping[str, float]  # by PX4 parameter name


def fields_of(records: np.ndarray) -> dict[str, np.ndarray]:
    """Views of the columns of a structured array."""
    return {name: records[name] for name in records.dtype.names or ()}


def rows_of(fields: Fields, kept: np.ndarray) -> dict[str, np.ndarray]:
    """The messages at these indices. Column-major, as NumPy is slow along a short last axis."""
    if len(kept) == len(fields["timestamp"]) and (kept[1:] > kept[:-1]).all():
        return {name: np.asfortranarray(values) for name, values in fields.items()}
    return {name: values.T.take(kept, axis=-1).T for name, values in fields.items()}


def joined(parts: Sequence[Fields]) -> Fields:
    """One after the other."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def nearest(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the index of the nearest entry of a sorted, non-empty array."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
