"""Identifies the vehicle from PX4's topics while it flies."""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import math
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from rclpy.node import Node
from std_msgs.msg import Float32MultiArray, MultiArrayDimension
from std_srvs.srv import Trigger

from quad_sysid.errors import QuadSysidError
from quad_sysid.model import Model
from quad_sysid.nodes.identification.audience import Audience
from quad_sysid.nodes.identification.diagnostics import ERROR, OK, WARN, Diagnostics, Report
from quad_sysid.nodes.identification.model_log import ModelLog
from quad_sysid.nodes.identification.model_publisher import ModelPublisher
from quad_sysid.nodes.identification.saving import save
from quad_sysid.nodes.identification.settings import Settings
from quad_sysid.nodes.identification.target_link import TargetLink
from quad_sysid.nodes.runtime import run, steady_timer
from quad_sysid.online.coaching import coaching
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.live_source import Source, SourceFacts
from quad_sysid.px4.recorder import Records
from quad_sysid.px4.topics import px4_topic

_COMMANDS_PERIOD_S = 0.02
_FIT_ALLOWANCE_S = 10.0  # of data that can queue while a slow computer fits
_FAILURE_SHOWN_S = 5.0
_LANDED_S = 2.0
_UNSAVED = (
    "This final model is not saved. To save after each landing and at exit, launch with "
    "auto_save:=true."
)


class IdentificationNode(Node):
    """The executor's thread only moves bytes; one worker thread owns the tracker and fits.

    The executor is woken as seldom as possible, as each time costs more than a hundred messages.
    """

    def __init__(self) -> None:
        super().__init__("quad_sysid")
        self._settings = settings = Settings(self)
        self._worker = ThreadPoolExecutor(1)
        self._output = ModelPublisher(self)
        self._diagnostics = Diagnostics(self, settings.mavlink or px4_topic(settings.namespace, ""))
        self._log = ModelLog(self)
        self._commands_out = self.create_publisher(Float32MultiArray, "~/commands", 1)
        self._samples_out = self.create_publisher(Float32MultiArray, "~/command_samples", 5)
        self._commands_timer = steady_timer(self, _COMMANDS_PERIOD_S, self._publish_commands)
        self._commands_timer.cancel()
        self._fit_ended = self.create_guard_condition(self._collect_if_done)
        self._audience = Audience(self, settings)
        self._link: TargetLink | None = None
        self._configuration: object = None  # what gave the tracker's commands their meaning
        self._seeded, self._unconfigured = True, ""
        self._begin(None)
        self._source = self._open_source()
        if facts := self._source.facts():
            self._configure(facts)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save", self._save)
        steady_timer(self, settings.fit_period_s, self._start_fit)
        steady_timer(self, 1.0, self._look_around)

    def finish(self) -> None:
        """Put MAVLink's stream rates back, fit the last data, and print and save the model."""
        try:
            self._source.close()
            for _ in range(2):  # the fit under way, then what has come since
                self._start_fit()
                if self._fitting:
                    self._collect(self._fitting)
            if self._tracker:
                self._collect(self._worker.submit(_conclude, self._tracker, self._now_s()))
        finally:
            self._worker.shutdown()
            self._audience.close()
        self._log.conclude(self._model, self._tracker.obstacle if self._tracker else "")
        if self._unsaved_since_s is not None and not self._settings.auto_save:
            self.get_logger().warning(_UNSAVED)
        self._save_unasked()

    def _open_source(self) -> Source:
        settings = self._settings
        # Each needs libraries that the other does not.
        if settings.mavlink:
            from quad_sysid.mavlink.source import MavlinkSource

            return MavlinkSource(
                settings.mavlink, settings.mavlink_system, settings.described, settings.share_link
            )
        from quad_sysid.nodes.identification.bridge_source import BridgeSource

        return BridgeSource(self, settings.namespace, settings.fit_period_s + _FIT_ALLOWANCE_S)

    def _configure(self, facts: SourceFacts) -> None:
        """Start a tracker, or a new one if PX4's parameters now give commands another meaning."""
        vehicle = self._settings.vehicle(facts.parameters)
        configuration = (replace(vehicle, mass=0.0), facts.output_ranges)
        if configuration == self._configuration:
            return
        if had_model := self._model is not None:
            self.get_logger().warning("PX4's motor set-up has changed, so the model starts anew.")
        seeded, self._seeded = self._seeded, False
        self._begin(self._settings.new_tracker(vehicle, seeded))
        self._configuration = configuration
        if self._model or had_model:
            self._output.publish(self._model or Model.unknown(self._settings.method, vehicle))

    def _begin(self, tracker: Tracker | None) -> None:
        self._tracker, self._model = tracker, tracker.model if tracker else None
        self._fitting: Future[tuple[Model | None, float]] | None = None
        self._fit_time_s, self._failure, self._failed_s = 0.0, "", 0.0
        self._unsaved_since_s: float | None = None  # when the model last changed, if since a save

    def _now_s(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def _look_around(self) -> None:
        self._source.poll()
        wanted = any(
            out.get_subscription_count() for out in (self._commands_out, self._samples_out)
        )
        if not (self._settings.mavlink and wanted):
            self._commands_timer.cancel()
        elif self._commands_timer.is_canceled():
            self._commands_timer.reset()
        self._serve_target()
        report, tracker = self._diagnose(), self._tracker
        shortfall = self._source.shortfall() or self._unconfigured
        if tracker and not shortfall:
            shortfall = tracker.obstacle
        stock = tracker is not None and tracker.vehicle.placeholder_geometry
        self._audience.tell(report, self._model, shortfall, stock, self._source)

    def _publish_commands(self) -> None:
        if rows := self._source.fresh_commands():
            self._commands_out.publish(Float32MultiArray(data=rows[-1]))
            # After a fit, the few newest would overstate how long the motors saturated.
            message = Float32MultiArray(data=[command for row in rows for command in row])
            message.layout.dim = [
                MultiArrayDimension(label="sample", size=len(rows), stride=len(message.data)),
                MultiArrayDimension(label="motor", size=len(rows[0]), stride=len(rows[0])),
            ]
            self._samples_out.publish(message)

    def _collect_if_done(self) -> None:
        if self._fitting and self._fitting.done():
            self._collect(self._fitting)
            self._serve_target()

    def _serve_target(self) -> None:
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
        if self._fitting is not None:
            return
        batch, facts = self._source.drain(), self._source.facts()
        if facts is None:
            return
        try:
            self._configure(facts)
        except QuadSysidError as error:
            self._unconfigured = str(error)
            return
        self._unconfigured = ""
        if self._tracker:
            job = (self._tracker, batch, facts, self._settings.mass_kg, self._now_s())
            self._fitting = self._worker.submit(_fit, *job)
            self._fitting.add_done_callback(lambda _: self._fit_ended.trigger())

    def _collect(self, fitting: Future[tuple[Model | None, float]]) -> None:
        self._fitting = None
        try:
            model, elapsed_s = fitting.result()
        except Exception as error:  # no failed fit may end the node in flight
            self._failure = f"The fit failed, and the last good model stands: {error}"
            self._failed_s = time.monotonic()
            return
        if model is not None and model is not self._model:
            if not (self._model and model.parameters is self._model.parameters):
                self._fit_time_s = elapsed_s
            self._model, self._failure = model, ""
            self._output.publish(model)
            self._log.note(model)
            self._unsaved_since_s = time.monotonic()

    def _diagnose(self) -> Report:
        figures, level = self._source.figures(), WARN
        text = "Waiting for flight." if self._tracker else "Waiting for PX4 and its parameters."
        if self._tracker and self._settings.mavlink:  # the link may not be ready yet
            text = self._source.shortfall() or text
        quiet_s = time.monotonic() - (self._unsaved_since_s or math.inf)
        if quiet_s > 2 * self._settings.fit_period_s + _LANDED_S:  # on the ground, fits stop
            self._save_unasked()
        if model := self._model:
            level = OK if model.is_whole and not model.warnings else WARN
            text = coaching(model, self._audience.excitation)
            figures["fit time (ms)"] = f"{1e3 * self._fit_time_s:.0f}"
            for name, share in model.details.get("excitation", {}).items():
                figures[f"excitation {name}"] = f"{share:.0%}"
            if "newest_data_at_s" in model.details:
                figures["data age (s)"] = f"{self._now_s() - model.details['newest_data_at_s']:.1f}"
        if self._tracker and self._tracker.obstacle:
            level, text = WARN, self._tracker.obstacle
        failure = self._failure if time.monotonic() - self._failed_s < _FAILURE_SHOWN_S else ""
        if problem := failure or self._source.problem() or self._unconfigured:
            level, text = ERROR, problem
        reports = {"": Report(level, text, figures)}
        if link := self._link:
            updates = {"updates": str(link.updates)}
            reports[": target"] = Report(OK if link.ok else WARN, link.report, updates)
        self._diagnostics.publish(reports)
        return reports[""]

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._source.drain()
        self._seeded = False
        if self._tracker:
            vehicle = replace(self._tracker.vehicle, mass=self._settings.mass_kg)
            self._begin(self._settings.new_tracker(vehicle, seeded=False))
            # The old model stays latched unless something replaces it.
            self._output.publish(Model.unknown(self._settings.method, vehicle))
            self._serve_target()
        response.success, response.message = True, "All data and the model are forgotten."
        return response

    def _save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.message = save(
                self._settings, self._model, self._tracker.fit if self._tracker else None
            )
            response.success, self._unsaved_since_s = True, None
        except QuadSysidError as error:
            response.message = str(error)
        return response

    def _save_unasked(self) -> None:
        unsaved, self._unsaved_since_s = self._unsaved_since_s is not None, None
        if unsaved and self._settings.auto_save and self._tracker:
            try:
                self.get_logger().info(save(self._settings, self._model, self._tracker.fit, False))
            except QuadSysidError as error:
                self.get_logger().warning(f"Not saved: {error}")


def _fit(
    tracker: Tracker, batch: Records, facts: SourceFacts, mass_kg: float, now_s: float
) -> tuple[Model | None, float]:
    """The tracker's model after the batch, and the time that took."""
    started_s = time.monotonic()
    tracker.source = facts
    tracker.set_mass(mass_kg)
    tracker.update(batch, now_s)
    return tracker.model, time.monotonic() - started_s


def _conclude(tracker: Tracker, now_s: float) -> tuple[Model | None, float]:
    return tracker.conclude(now_s), 0.0


def main() -> None:
    """Run until interrupted."""
    # At the default 5 ms a turn, reception would wait that long for each message during a fit.
    sys.setswitchinterval(5e-4)
    run(IdentificationNode)


if __name__ == "__main__":
    main()
