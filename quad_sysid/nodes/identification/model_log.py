"""The model's values in the node's log."""

from __future__ import annotations

from rclpy.node import Node

from quad_sysid.model import Model
from quad_sysid.tables import model_text, parameter_rows, table


class ModelLog:
    """Prints the table when the model becomes whole, when the vehicle changes, and at the end."""

    def __init__(self, node: Node) -> None:
        self._logger, self._was_whole = node.get_logger(), False
        self._changed_at_s: float | None = None

    def note(self, model: Model) -> None:
        """Call it with each new model."""
        changed_at_s, whole = model.details.get("changed_at_s"), model.is_whole
        if changed_at_s not in (None, self._changed_at_s):
            change = model.warnings[0] if model.warnings else ""
            self._logger.warning(f"{change}\n{table(parameter_rows(model))}")
        elif whole and not self._was_whole:
            self._logger.info(f"The model is whole:\n{table(parameter_rows(model))}")
        self._changed_at_s, self._was_whole = changed_at_s, whole

    def conclude(self, model: Model | None, obstacle: str) -> None:
        """The last word."""
        if model:
            self._logger.info(f"The final model:\n{model_text(model)}")
        else:
            self._logger.info(f"There is no model. {obstacle or 'No flight was seen.'}")
