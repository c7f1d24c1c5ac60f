"""A fit as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from html import escape

from quad_sysid.errors import OutputError
from quad_sysid.estimation.fit import Fit
from quad_sysid.tables import parameter_rows

_STYLE = (
    "body{font-family:sans-serif;max-width:1100px;margin:2em auto;padding:0 1em}"
    "table{border-collapse:collapse}td{padding:.3em .8em;border-bottom:1px solid #ddd}"
    "tr:first-child{font-weight:bold}img{max-width:100%}"
    ".uncertain,.unidentified{background:#fdecea}.assumed{background:#fff8e1}"
)


def render_report(fit: Fit) -> str:
    """The verdict and the parameters first, then the evidence."""
    try:
        from quad_sysid.report.figures import figures
    except ImportError as error:
        raise OutputError("the report needs Matplotlib: pip install matplotlib.") from error
    model = fit.model
    reasons = ["Reason", *(entry.reason or "" for entry in model.parameters.values())]
    rows = []
    for row, reason in zip(parameter_rows(model), reasons, strict=True):
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in [*row, reason])
        rows.append(f'<tr class="{escape(row[-1])}">{cells}</tr>')
    notes = dict.fromkeys([*model.details.get("advice", []), *model.warnings])
    parts = [
        f'<!doctype html><meta charset="utf-8"><title>quad_sysid</title><style>{_STYLE}</style>',
        f"<h1>{len(model.usable_values())} of {len(model.parameters)} parameters are usable</h1>",
        f"<table>{''.join(rows)}</table>",
        f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>",
    ]
    for heading, figure in figures(model, fit.traces()):
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100)
        data = base64.b64encode(image.getvalue()).decode()
        parts.append(f'<h2>{heading}</h2><img alt="{heading}" src="data:image/png;base64,{data}">')
    return "\n".join(parts)
