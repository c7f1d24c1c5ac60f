"""Identifies the vehicle from PX4's topics while it flies."""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from quad_sysid.errors import NoFlightError, QuadSysidError
from quad_sysid.files.output import write_atomically
from quad_sysid.model import Model
from quad_sysid.nodes.diagnostics import ERROR, OK, WARN, Diagnostics, Report
from quad_sysid.nodes.model_publisher import ModelPublisher
from quad_sysid.nodes.px4_receiver import Px4Receiver
from quad_sysid.nodes.runtime import run
from quad_sysid.nodes.settings import Settings
from quad_sysid.nodes.target_link import TargetLink
from quad_sysid.online.coaching import coaching, is_complete
from quad_sysid.online.recorder import Recorder, Records
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.topics import px4_topic

_POLL_PERIOD_S = 0.05
_FIT_ALLOWANCE_S = 10.0  # of data that can queue while a slow computer fits
_FAILURE_SHOWN_S = 5.0


class IdentificationNode(Node):
    """The executor's thread only moves bytes; one worker thread owns the tracker and fits."""

    def __init__(self) -> None:
        super().__init__("quad_sysid")
        self._settings = settings = Settings(self)
        self._recorder = Recorder(settings.fit_period_s + _FIT_ALLOWANCE_S)
        self._worker = ThreadPoolExecutor(1)
        self._output = ModelPublisher(self)
        self._diagnostics = Diagnostics(self, px4_topic(settings.namespace, ""))
        self._link: TargetLink | None = None
        self._begin(settings.new_tracker(seeded=True))
        if self._model:
            self._output.publish(self._model)
        self._receiver = Px4Receiver(self, settings.namespace, self._recorder)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save", self._save)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs on when ROS time jumps or stands
        self.create_timer(_POLL_PERIOD_S, self._poll, clock=steady)
        self.create_timer(settings.fit_period_s, self._start_fit, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)

    def _begin(self, tracker: Tracker) -> None:
        self._tracker, self._model = tracker, tracker.model
        self._fitting: Future[tuple[Model | None, float]] | None = None
        self._fit_time_s, self._failure, self._failed_s = 0.0, "", 0.0

    def _now_s(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def _poll(self) -> None:
        self._receiver.poll()
        if self._fitting and self._fitting.done():
            self._collect(self._fitting)
        target = self._settings.target_node
        if target != (self._link.target if self._link else ""):
            if self._link:
                self._link.close()
            self._link = (
                TargetLink(self, target, self._settings.update_threshold) if target else None
            )
        if self._link:
            self._link.poll(self._model)

    def _start_fit(self) -> None:
        if self._fitting is None:
            self._receiver.poll()
            job = (
                self._tracker,
                self._recorder.drain(),
                self._settings.vehicle.mass,
                self._now_s(),
            )
            self._fitting = self._worker.submit(_fit, *job)

    def _collect(self, fitting: Future[tuple[Model | None, float]]) -> None:
        self._fitting = None
        try:
            model, elapsed_s = fitting.result()
        except Exception as error:  # no failed fit may end the node in flight
            self._failure = f"The fit failed, and the last good model stands: {error}"
            self._failed_s = time.monotonic()
            return
        if model is not None and model is not self._model:
            self._model, self._fit_time_s, self._failure = model, elapsed_s, ""
            self._output.publish(model)

    def _diagnose(self) -> None:
        figures, level, text = self._receiver.figures(), WARN, "Waiting for flight."
        if model := self._model:
            level, text = OK if is_complete(model) and not model.warnings else WARN, coaching(model)
            figures["fit time (ms)"] = f"{1e3 * self._fit_time_s:.0f}"
            for name, share in model.details.get("excitation", {}).items():
                figures[f"excitation {name}"] = f"{share:.0%}"
            if "newest_data_at_s" in model.details:
                figures["data age (s)"] = f"{self._now_s() - model.details['newest_data_at_s']:.1f}"
        failure = self._failure * (time.monotonic() - self._failed_s < _FAILURE_SHOWN_S)
        if problem := failure or self._receiver.problem():
            level, text = ERROR, problem
        reports = {"": Report(level, text, figures)}
        if link := self._link:
            updates = {"updates": str(link.updates)}
            reports[": target"] = Report(OK if link.ok else WARN, link.report, updates)
        self._diagnostics.publish(reports)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._receiver.poll()
        self._recorder.drain()
        self._begin(self._settings.new_tracker(seeded=False))
        # The old model stays latched unless something replaces it.
        self._output.publish(Model.unknown(self._settings.method, self._settings.vehicle))
        response.success, response.message = True, "All data and the model are forgotten."
        return response

    def _save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        path = self._settings.save_path
        try:
            if self._model is None:
                raise NoFlightError("there is no model yet. Fly first.")
            write_atomically(path, self._model.to_json() + "\n", [self._settings.vehicle_path])
            response.success, response.message = True, f"Wrote {path}."
        except QuadSysidError as error:
            response.message = str(error)
        return response


def _fit(
    tracker: Tracker, batch: Records, mass_kg: float, now_s: float
) -> tuple[Model | None, float]:
    """The tracker's model after the batch, and the time that took."""
    started_s = time.monotonic()
    tracker.set_mass(mass_kg)
    tracker.update(batch, now_s)
    return tracker.model, time.monotonic() - started_s


def main() -> None:
    """Run until interrupted."""
    # At the default 5 ms a turn, reception would wait that long for each message during a fit.
    sys.setswitchinterval(5e-4)
    run(IdentificationNode)


if __name__ == "__main__":
    main()
