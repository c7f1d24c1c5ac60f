"""The report's figures as HTML, in their order."""

from __future__ import annotations

import base64
import io
from html import escape

from matplotlib import style
from matplotlib.figure import Figure

from quad_sysid.estimation.fit import Traces
from quad_sysid.model import Model
from quad_sysid.report.held_out import held_out_plot
from quad_sysid.report.panels import LOOK, Plot, stack_for_a_phone
from quad_sysid.report.rate_loop import rate_loop_plot, tuning_tables
from quad_sysid.report.response import response_plot
from quad_sysid.report.thrust import thrust_plot
from quad_sysid.report.timeline import timeline_plot
from quad_sysid.report.torque import torque_plot
from quad_sysid.tuning import Tuning

_SECTIONS = {
    "Timeline": timeline_plot,
    "Motor lag and thrust": thrust_plot,
    "Torque against angular acceleration": torque_plot,
    "Frequency response": response_plot,
    "Held-out prediction": held_out_plot,
}


def evidence_html(model: Model, traces: Traces) -> str:
    """Each figure as an embedded picture, so the size does not grow with the flight's length."""
    with style.context(["default", LOOK]):  # whatever the user's own Matplotlib settings
        return "\n".join(_html(title, draw(model, traces)) for title, draw in _SECTIONS.items())


def tuning_html(tuning: Tuning) -> str:
    """PX4's rate loop: its figure, then the present gains beside the proposed ones."""
    with style.context(["default", LOOK]):
        return _html("PX4's rate loop", rate_loop_plot(tuning)) + tuning_tables(tuning)


def _html(title: str, plot: Plot) -> str:
    captions = "".join(f"<p>{escape(caption)}</p>" for caption in plot.captions)
    if plot.figure is None:
        return f"<h2>{title}</h2>{captions}"
    wide = _png(plot.figure)
    stack_for_a_phone(plot.figure)
    return (
        f'<h2>{title}</h2><figure><picture class="plot">'
        f'<source media="(max-width: 640px)" srcset="{_png(plot.figure)}">'
        f'<img alt="{title}" src="{wide}"></picture><figcaption>{captions}</figcaption></figure>'
    )


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
