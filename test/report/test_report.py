"""The report says what the fit found, however weak the fit is."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from quad_sysid.api import fit_logs
from quad_sysid.estimation import fit_model
from quad_sysid.model import Model
from quad_sysid.report import render_report
from quad_sysid.report.held_out import held_out_plot
from quad_sysid.report.summary import summary_html
from quad_sysid.report.timeline import timeline_plot
from quad_sysid.report.torque import torque_plot
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.random_flights import KINDS, random_flight


@pytest.fixture(scope="module")
def fit(sample_ulog):
    return fit_logs(sample_ulog, X500.vehicle)


def verdict(model):
    return re.search(r'class="verdict (\w+)"><h1>(.*?)</h1>', summary_html(model)).groups()


def doubted(model, name):
    parameter = replace(model.parameters[name], status="uncertain", reason="Fly <more>.")
    return replace(model, parameters=model.parameters | {name: parameter})


def test_the_verdict_is_good_only_without_any_doubt(fit):
    model, total = fit.model, len(fit.model.parameters) - 1  # drag takes another flight
    assert verdict(model) == ("good", f"All {total} parameters are usable")
    assert f"{total - 1} of {total}" in verdict(doubted(model, "inertia_xx"))[1]
    assert "Fly &lt;more&gt;." in summary_html(doubted(model, "inertia_xx"))
    assert verdict(replace(model, warnings=("Vibration.",)))[0] == "caution"
    poor = replace(model, details={"validation": {"yaw": {"r2": 0.2}}})
    assert verdict(poor)[0] == "caution"
    assert "no further flight" in summary_html(model)
    assert "no further flight" not in summary_html(poor)
    assert verdict(Model.unknown("default", model.vehicle))[0] == "bad"


def test_a_line_in_a_figure_carries_its_status(fit):
    roll, pitch, _ = torque_plot(doubted(fit.model, "inertia_xx"), fit.traces()).figure.axes
    assert roll.get_legend().texts[0].get_text().endswith("(uncertain)")
    assert pitch.get_legend().texts[0].get_text().endswith("(identified)")


def test_held_out_prediction_is_drawn_beside_the_measurement(fit):
    traces = fit.traces()
    roll = held_out_plot(fit.model, traces).figure.axes[2]
    measured, predicted = roll.lines
    rows = np.isin(traces.time_s, measured.get_xdata())
    np.testing.assert_array_equal(measured.get_ydata(), traces.measured[rows, 1])
    np.testing.assert_array_equal(predicted.get_ydata(), traces.held_out[rows, 1])
    assert f"R² {fit.model.details['validation']['roll']['r2']:.4f}" in roll.get_title()


def test_the_timeline_marks_the_used_data_on_each_logs_own_clock(fit):
    traces = fit.traces()
    second = traces.time_s > 26
    time_s = traces.time_s - 20 * second
    used = np.outer(second & (time_s > 10) & (time_s < 15), [True] * 4)
    traces = replace(traces, log_index=second.astype(int), time_s=time_s, used=used)
    first_panel, second_panel = timeline_plot(fit.model, traces).figure.axes[:2]
    assert not first_panel.collections[0].get_paths()
    (span,) = second_panel.collections[0].get_paths()
    assert span.get_extents().intervalx == pytest.approx([10, 15], abs=0.02)


def test_a_hover_gets_a_whole_report_in_order():
    body, flight = random_flight(KINDS.index("hover"))
    page = render_report(fit_model([flight], body.vehicle))
    assert "Only part of the model is usable" in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Parameters",
        "What to fly next",
        "Timeline",
        "Motor lag and thrust",
        "Torque against angular acceleration",
        "Frequency response",
        "Held-out prediction",
    ]
    assert page.count("src=") == page.count('src="data:') == page.count("<figcaption>") >= 2
    assert "href=" not in page and "<script" not in page and len(page) < 3e6


def test_matplotlib_loads_only_when_a_report_is_made():
    code = "import sys, quad_sysid.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", code], cwd=Path(__file__).parents[2]) == 0
