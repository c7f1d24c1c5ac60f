"""A fit as one self-contained HTML page. Importing this package loads no plotting library."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path

from quad_sysid.errors import OutputError
from quad_sysid.estimation.fit import Fit
from quad_sysid.rate_loop.record import RATE_LOOP
from quad_sysid.report.summary import summary_html
from quad_sysid.tuning import Tuning, tune

STYLE = Path(__file__).with_name("style.css").read_text()
# All that a Content-Security-Policy must allow for the report to show.
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}'"


def render_report(fit: Fit, tuning: Tuning | None = None) -> str:
    """The verdict and the parameters first, then the evidence. `tuning` saves finding it again.

    Raises:
        OutputError: Matplotlib is not installed.
    """
    with _needing_matplotlib():
        from quad_sysid.report.evidence import evidence_html, tuning_html
    sections = [summary_html(fit.model), evidence_html(fit.model, fit.traces())]
    if RATE_LOOP in fit.model.details:
        sections.append(tuning_html(tuning or tune(fit.model)))
    return _page("\n".join(sections))


def render_tuning(tuning: Tuning) -> str:
    """The report's section on PX4's rate loop, as a page of its own. Raises as the report does."""
    with _needing_matplotlib():
        from quad_sysid.report.evidence import tuning_html
    return _page(tuning_html(tuning))


@contextmanager
def _needing_matplotlib() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise OutputError("the report needs Matplotlib: pip install matplotlib.") from error


def _page(content: str) -> str:
    policy = f"default-src 'none'; img-src data:; style-src {STYLE_SOURCE}"
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{escape(policy)}">
<title>quad_sysid report</title>
<style>{STYLE}</style>
</head>
<body>
<main class="report">
{content}
</main>
</body>
</html>
"""
