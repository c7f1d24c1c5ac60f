"""What every node shares: parameters, PX4's topics, start and a clean stop."""

from __future__ import annotations

import gc
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

import rclpy
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from quad_sysid.errors import QuadSysidError

# Deep enough to ride out some seconds on a busy computer.
PX4_SUBSCRIBER_QOS = QoSProfile(depth=4000, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_STOP_LATENCY_S = 1.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP)

stop_requested = threading.Event()


class Polled(MutuallyExclusiveCallbackGroup):
    """Hides subscriptions and publishers from the executor, which costs 0.3 ms a message."""

    def can_execute(self, entity: object) -> bool:
        return False


def steady_timer(node: Node, period_s: float, callback: Callable[[], None]) -> Timer:
    """A timer that runs on when ROS time jumps or stands."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def message_fields(message: Any) -> dict[str, Any]:
    """A message's fields by name, for the code that knows no ROS."""
    return {name: getattr(message, name) for name in message.get_fields_and_field_types()}


def declare(
    node: Node,
    name: str,
    default: Any,
    description: str,
    limits: tuple[float, float] | None = None,
    settable: bool = False,
) -> Any:
    """Declare a parameter, fixed unless `settable`, and return its value. Numbers have `limits`."""
    descriptor = ParameterDescriptor(description=description, read_only=not settable)
    if not limits:
        return node.declare_parameter(name, default, descriptor).value
    low, high = limits
    descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    descriptor.dynamic_typing = True  # so that 2 serves as well as 2.0

    def check(parameters: list[Parameter]) -> SetParametersResult:
        for value in (parameter.value for parameter in parameters if parameter.name == name):
            if type(value) not in (int, float) or not low <= value <= high:
                reason = f"{name} must be a number in the range {low:g} to {high:g}, not {value!r}."
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    try:
        return float(node.declare_parameter(name, default, descriptor).value)
    except ParameterException as error:  # rclpy's own words name no unit
        raise QuadSysidError(f"{error} ({description})") from error


def run(create_node: Callable[[], Node], piloting: bool = False) -> None:
    """Spin until a signal, an exception or `stop_requested`; bad input exits 1 with one line.

    A node's `finish` method, if it has one, is then called while it can still publish. A
    `piloting` node also stops on Ctrl-Z, which would otherwise freeze its last setpoint.
    """
    signals = [*_STOP_SIGNALS, signal.SIGTSTP] if piloting else list(_STOP_SIGNALS)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:  # under nohup, it is meant to go on
        signals.remove(signal.SIGHUP)
    # A flag instead of KeyboardInterrupt: `ros2 launch` and the terminal each send a signal.
    for number in signals:
        signal.signal(number, lambda *_: stop_requested.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = create_node()
    except (QuadSysidError, ParameterException, NameValidationException) as error:
        rclpy.shutdown()
        sys.exit(f"error: {error}")
    gc.freeze()  # else each full collection walks all the libraries, and holds a setpoint up
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stop_requested.is_set():
            executor.spin_once(timeout_sec=_STOP_LATENCY_S)
    except QuadSysidError as error:
        sys.exit(f"error: {error}")
    finally:
        getattr(node, "finish", lambda: None)()
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()
    for number in signals:
        signal.signal(number, signal.SIG_IGN)
