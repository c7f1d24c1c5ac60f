"""Tells the excitation, the ground station and the live page how the identification goes."""

from __future__ import annotations

import re
import time

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import String

from quad_sysid.model import Model
from quad_sysid.nodes.identification.diagnostics import ERROR, OK, Report
from quad_sysid.nodes.identification.settings import Settings
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.online.announcements import Announcements
from quad_sysid.px4.live_source import Source
from quad_sysid.web.live import LivePage, model_state

_CORE_RATES = {
    f"{name} (Hz)"
    for name in ("sensor_combined", "actuator_motors", "HIGHRES_IMU", "SERVO_OUTPUT_RAW")
}
_PROGRESS = re.compile(r"Progress: [^.]*\. ")  # the page has bars for it


class Audience:
    """It also follows the excitation's ~/status, so that the pilot gets advice that fits."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._excitation = node, ""
        topic = f"{settings.excitation_node}/status"
        self._status = node.create_subscription(String, topic, self._hear, LATCHED_QOS)
        self._input_out = node.create_publisher(DiagnosticStatus, "~/input", 1)
        self._announcements = Announcements() if settings.announce else None
        self._page = LivePage(settings.web_host, settings.web_port) if settings.web_port else None
        if self._page:
            node.get_logger().info(f"The live page is at {self._page.url}")

    @property
    def excitation(self) -> str:
        """That node's status; empty if there is no such node, or it has ended."""
        alive = self._excitation and self._node.count_publishers(self._status.topic_name)
        return self._excitation if alive else ""

    def tell(
        self, report: Report, model: Model | None, shortfall: str, stock: bool, source: Source
    ) -> None:
        """`shortfall` is what the data lacks; `stock`, whether the rotor positions are made up."""
        positions = KeyValue(key="rotor positions", value="stock" if stock else "measured")
        level = ERROR if shortfall else OK
        self._input_out.publish(
            DiagnosticStatus(level=level, message=shortfall, values=[positions])
        )
        if self._announcements:
            for text in self._announcements.due(model, self.excitation, time.monotonic()):
                source.announce(text)
        if self._page:
            rates = [f"{v} Hz of {k[:-5]}" for k, v in report.figures.items() if k in _CORE_RATES]
            words = {"advice": _PROGRESS.sub("", report.text), "excitation": self.excitation}
            link = {"link_ok": not shortfall, "link": shortfall or ", ".join(rates)}
            tone = {"failed": report.level == ERROR, "settled": report.level == OK}
            self._page.show(model_state(model) | words | link | tone)

    def close(self) -> None:
        """End the live page."""
        if self._page:
            self._page.close()

    def _hear(self, message: String) -> None:
        self._excitation = message.data
