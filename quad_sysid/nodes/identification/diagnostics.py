"""Reports on /diagnostics, which also reach the log whenever they change."""

from __future__ import annotations

from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


@dataclass(frozen=True)
class Report:
    """One status."""

    level: bytes
    text: str
    figures: dict[str, str] = field(default_factory=dict)


class Diagnostics:
    """Publishes reports under the node's name."""

    def __init__(self, node: Node, hardware_id: str) -> None:
        self._node, self._hardware_id = node, hardware_id
        self._output = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: dict[str, str] = {}

    def publish(self, reports: dict[str, Report]) -> None:
        """`reports` are by what follows the node's name."""
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        for suffix, report in reports.items():
            if self._logged.get(suffix) != report.text:
                self._logged[suffix] = report.text
                # rclpy ties a severity to each calling line.
                if report.level == ERROR:
                    self._node.get_logger().error(report.text)
                else:
                    self._node.get_logger().info(report.text)
            status = DiagnosticStatus(
                level=report.level,
                name=self._node.get_fully_qualified_name() + suffix,
                message=report.text,
                hardware_id=self._hardware_id,
                values=[KeyValue(key=key, value=value) for key, value in report.figures.items()],
            )
            array.status.append(status)
        self._output.publish(array)
