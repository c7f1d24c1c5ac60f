"""Keeps another node's `model.*` parameters equal to the usable values."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import Any

from rcl_interfaces.srv import GetParameters, ListParameters, SetParametersAtomically
from rclpy.client import Client
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.task import Future

from quad_sysid.model import Model
from quad_sysid.online.updates import differs, wanted_parameters
from quad_sysid.usable import PARAMETER_NAMES, PARAMETER_PREFIX

_CHECK_PERIOD_S = 0.9  # so that a poll once a second always finds it due
_TIMEOUT_S = 3.0
_RETRY_S = 5.0  # after a refusal

Call = tuple[Client, Any]  # the generators below yield these, and are sent the responses


class TargetLink:
    """Reads what the target holds before each write, so a late or restarted one needs no care."""

    def __init__(self, node: Node, target: str, threshold: float) -> None:
        self._node, self.target, self._threshold = node, target, threshold
        self._list: Client = node.create_client(ListParameters, f"{target}/list_parameters")
        self._get: Client = node.create_client(GetParameters, f"{target}/get_parameters")
        self._set: Client = node.create_client(
            SetParametersAtomically, f"{target}/set_parameters_atomically"
        )
        self._model: Model | None = None
        self._exchange: Generator[Call, Any, None] | None = None
        self._due_s = self._refused_until_s = 0.0
        self._strict_with: set[str] | None = None  # what it declared when it refused other names
        self.ok, self.report, self.updates = True, "No usable value to send yet.", 0

    def poll(self, model: Model | None) -> None:
        """Begin to send `model` if that is due, without ever waiting for the target."""
        now_s, is_new, self._model = time.monotonic(), model is not self._model, model
        if self._exchange is None:
            if now_s >= (self._refused_until_s if is_new else self._due_s):
                self._exchange = self._reconcile()
                self._advance(None)
        elif now_s >= self._due_s:
            self._client.remove_pending_request(self._future)
            self._exchange = None
            self.ok, self.report = False, f"{self.target} does not answer."

    def close(self) -> None:
        """Give up the clients."""
        self._exchange = None
        for client in (self._list, self._get, self._set):
            self._node.destroy_client(client)

    def _advance(self, response: Any) -> None:
        assert self._exchange is not None
        try:
            self._client, request = self._exchange.send(response)
        except StopIteration:
            self._exchange = None
            self._due_s = max(time.monotonic() + _CHECK_PERIOD_S, self._refused_until_s)
        else:
            self._future = self._client.call_async(request)
            self._due_s = time.monotonic() + _TIMEOUT_S
            self._future.add_done_callback(self._hear)

    def _hear(self, answered: Future) -> None:
        if self._exchange and answered is self._future:
            self._advance(answered.result())

    def _read(self) -> Generator[Call, Any, dict[str, Any]]:
        listed = yield self._list, ListParameters.Request()
        names = [name for name in listed.result.names if name.startswith(PARAMETER_PREFIX)]
        values = (yield self._get, GetParameters.Request(names=names)).values
        if len(values) == len(names):
            return dict(zip(names, map(parameter_value_to_python, values), strict=True))
        # One parameter without a value makes some nodes answer with none at all.
        held = {}
        for name in names:
            values = (yield self._get, GetParameters.Request(names=[name])).values
            held[name] = parameter_value_to_python(values[0]) if values else None
        return held

    def _reconcile(self) -> Generator[Call, Any, None]:
        if not all(client.service_is_ready() for client in (self._list, self._get, self._set)):
            self.ok, self.report, self._strict_with = False, f"Waiting for {self.target}.", None
            return
        held = yield from self._read()
        if (model := self._model) is None or not (wanted := wanted_parameters(model, held)):
            self.ok, self.report = True, "No usable value to send yet."
            return
        declared = {name: value for name, value in wanted.items() if name in held}
        attempts = [declared] if declared else []
        if self._strict_with != held.keys() and declared != wanted:
            attempts.insert(0, wanted)
        refusal = f"it declares no {PARAMETER_PREFIX}* parameter that has a usable value"
        for values in attempts:
            if any(differs(n, v, held.get(n), model, self._threshold) for n, v in values.items()):
                parameters = [Parameter(n, value=v).to_parameter_msg() for n, v in values.items()]
                answer = yield self._set, SetParametersAtomically.Request(parameters=parameters)
                if not answer.result.successful:
                    refusal = answer.result.reason or "no reason given"
                    continue
                self.updates += 1
                if values is declared and len(attempts) > 1:
                    self._strict_with = set(held)
            self.ok, self.report = True, f"{self.target} holds the usable values."
            if unknown := ", ".join(sorted(held.keys() - PARAMETER_NAMES)):
                self.report += (
                    f" It also declares {unknown}, which no result has: check the spelling."
                )
            return
        self.ok, self.report = False, f"{self.target} refused the model: {refusal}"
        self._refused_until_s = time.monotonic() + _RETRY_S
