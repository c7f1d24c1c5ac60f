"""Identifies the vehicle from PX4's topics while it flies."""

from __future__ import annotations

import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import px4_msgs.msg
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import InertiaStamped
from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from quad_sysid.errors import NoFlightError, QuadSysidError, VehicleError
from quad_sysid.estimation import METHODS, fit_model
from quad_sysid.files.output import write_atomically
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.logs.layouts import TOPIC_TYPES
from quad_sysid.logs.px4 import DDS_TOPIC_LINES
from quad_sysid.model import Model
from quad_sysid.nodes.runtime import LATCHED_QOS, PX4_SUBSCRIBER_QOS, declare, px4_topic, run
from quad_sysid.online.recorder import Recorder, Snapshot, latest_flight

_SILENCE_S = 3.0

Report = tuple[bytes, str]  # diagnostic level and message


class IdentificationNode(Node):
    """Callbacks only store bytes; one worker thread fits."""

    def __init__(self) -> None:
        super().__init__("quad_sysid")
        self._vehicle_path = declare(self, "vehicle", "", "Vehicle file: mass and rotor geometry")
        self._namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")
        self._method = declare(self, "method", "default", " or ".join(METHODS))
        self._duration_s = declare(self, "buffer_duration", 90.0, "Seconds fitted", (5.0, 600.0))
        self._period_s = declare(self, "fit_period", 1.0, "Seconds between fits", (0.1, 60.0))
        self._save_path = declare(self, "save_path", "quad_sysid_model.json", "Where ~/save writes")
        if not self._vehicle_path:
            raise VehicleError("no vehicle file. Set the parameter `vehicle`.")
        if self._method not in METHODS:
            raise QuadSysidError(f"unknown method {self._method!r}: use {' or '.join(METHODS)}.")
        self._vehicle = load_vehicle(self._vehicle_path)
        self._worker = ThreadPoolExecutor(1)
        self._logged = ""
        self._forget()

        self._model_out = self.create_publisher(String, "~/model", LATCHED_QOS)
        self._inertia_out = self.create_publisher(InertiaStamped, "~/inertia", LATCHED_QOS)
        self._diagnostics_out = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        for topic, type_name in TOPIC_TYPES.items():
            self.create_subscription(
                getattr(px4_msgs.msg, type_name),
                px4_topic(self._namespace, topic),
                partial(self._receive, topic),
                PX4_SUBSCRIBER_QOS,
                raw=True,
            )
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save", self._save)
        self.create_timer(self._period_s, self._start_fit)
        self.create_timer(0.05, self._collect_fit)
        self.create_timer(1.0, self._diagnose)

    def _forget(self) -> None:
        self._recorder = Recorder(self._duration_s)
        self._model: Model | None = None
        self._fitting: Future[tuple[Model, dict[str, str]]] | None = None
        self._fit_report: Report = (DiagnosticStatus.WARN, "Waiting for flight.")
        self._fit_figures: dict[str, str] = {}
        self._fitted_count, self._counts = 0, dict.fromkeys(TOPIC_TYPES, 0)
        self._diagnosed_s = self._fitted_s = time.monotonic()
        self._heard_s = dict.fromkeys(TOPIC_TYPES, self._diagnosed_s)

    def _receive(self, topic: str, message: bytes) -> None:
        self._recorder.add(topic, message)

    def _start_fit(self) -> None:
        count = min(self._recorder.rings[t].count for t in ("sensor_combined", "actuator_motors"))
        if self._fitting is None and count > self._fitted_count:
            self._fitted_count = count
            self._fitting = self._worker.submit(self._fit, self._recorder.snapshot())

    def _fit(self, snapshot: Snapshot) -> tuple[Model, dict[str, str]]:
        started_s = time.monotonic()
        flight = latest_flight(snapshot, self._duration_s)
        model = fit_model([flight], self._vehicle, self._method).model
        model.to_json()  # a value that JSON refuses must fail here, not in the executor
        figures = {
            "fit time (ms)": f"{1e3 * (time.monotonic() - started_s):.0f}",
            "longest gap (s)": f"{np.diff(flight.commands.time_s).max():.3f}",
        }
        excitation = model.details.get("excitation", {})
        return model, figures | {f"excitation {n}": f"{v:.0%}" for n, v in excitation.items()}

    def _collect_fit(self) -> None:
        if self._fitting is None or not self._fitting.done():
            return
        fitting, self._fitting = self._fitting, None
        try:
            model, self._fit_figures = fitting.result()
        except NoFlightError:
            self._fit_report = (DiagnosticStatus.WARN, "Waiting for flight.")
        except Exception as error:  # no failed fit may end the node in flight
            self._fit_report = (DiagnosticStatus.ERROR, f"The fit failed: {error}")
        else:
            self._fitted_s = time.monotonic()
            self._publish(model)
            vague = [name for name, entry in model.parameters.items() if not entry.usable]
            notes = dict.fromkeys([*model.warnings, *model.details.get("advice", [])])
            summary = f"Not usable yet: {', '.join(vague)}." if vague else "The model is complete."
            level = DiagnosticStatus.WARN if vague or notes else DiagnosticStatus.OK
            self._fit_report = (level, " ".join([summary, *notes]))

    def _publish(self, model: Model) -> None:
        stamp = self.get_clock().now()
        self._model = replace(
            model, details=model.details | {"fitted_at_s": stamp.nanoseconds / 1e9}
        )
        self._model_out.publish(String(data=self._model.to_json()))
        values = model.usable_values()
        if {"inertia_xx", "inertia_yy", "inertia_zz"} <= values.keys():
            message = InertiaStamped()
            message.header.stamp, message.header.frame_id = stamp.to_msg(), "base_link"
            inertia = message.inertia
            inertia.m = float(model.vehicle.mass)
            inertia.ixx, inertia.iyy, inertia.izz = (values[f"inertia_{a * 2}"] for a in "xyz")
            forward_m, right_m = values.get("center_of_mass", (0.0, 0.0))
            inertia.com.x, inertia.com.y = forward_m, -right_m
            self._inertia_out.publish(message)

    def _diagnose(self) -> None:
        now_s, figures = time.monotonic(), dict(self._fit_figures)
        for topic, ring in self._recorder.rings.items():
            rate_hz = (ring.count - self._counts[topic]) / max(now_s - self._diagnosed_s, 1e-3)
            figures[f"{topic} (Hz)"], self._counts[topic] = f"{rate_hz:.0f}", ring.count
            if rate_hz:
                self._heard_s[topic] = now_s
        self._diagnosed_s = now_s
        if self._model:
            figures["model age (s)"] = f"{now_s - self._fitted_s:.1f}"
        level, text = self._input_report(now_s) or self._fit_report
        if text != self._logged:
            self._logged = text
            self.get_logger().info(text)
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=text,
            hardware_id=px4_topic(self._namespace, ""),
            values=[KeyValue(key=key, value=value) for key, value in figures.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics_out.publish(array)

    def _input_report(self, now_s: float) -> Report | None:
        if mismatched := self._recorder.mismatched - {"vehicle_angular_velocity"}:
            text = (
                f"Unknown layout of {', '.join(sorted(mismatched))}: PX4 1.14 or later is needed."
            )
            return DiagnosticStatus.ERROR, text
        remedies = {
            "sensor_combined": "Check the agent, ROS_DOMAIN_ID and px4_namespace.",
            "actuator_motors": "Stock firmware does not publish it. Add these lines under "
            f"`publications:` in dds_topics.yaml, and rebuild PX4:\n{DDS_TOPIC_LINES}",
        }
        for topic, remedy in remedies.items():
            if now_s - self._heard_s[topic] > _SILENCE_S:
                text = f"No messages on {px4_topic(self._namespace, topic)}. {remedy}"
                return DiagnosticStatus.ERROR, text
        return None

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._forget()
        # The old model stays latched unless something replaces it.
        self._model_out.publish(String(data=Model.unknown(self._method, self._vehicle).to_json()))
        self.destroy_publisher(self._inertia_out)
        self._inertia_out = self.create_publisher(InertiaStamped, "~/inertia", LATCHED_QOS)
        response.success, response.message = True, "All data and the model are forgotten."
        return response

    def _save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            if self._model is None:
                raise NoFlightError("there is no model yet. Fly first.")
            write_atomically(self._save_path, self._model.to_json() + "\n", [self._vehicle_path])
            response.success, response.message = True, f"Wrote {self._save_path}."
        except QuadSysidError as error:
            response.message = str(error)
        return response


def main() -> None:
    """Run until interrupted."""
    # Each message takes the interpreter lock several times; at the default 5 ms a turn,
    # reception starves while the worker fits.
    sys.setswitchinterval(1e-4)
    run(IdentificationNode)


if __name__ == "__main__":
    main()
