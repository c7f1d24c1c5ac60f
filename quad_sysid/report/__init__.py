"""A fit as one self-contained HTML page. Importing this package loads no plotting library."""

from __future__ import annotations

import base64
import hashlib
from html import escape
from pathlib import Path

from quad_sysid.errors import OutputError
from quad_sysid.estimation.fit import Fit
from quad_sysid.report.summary import summary_html

STYLE = Path(__file__).with_name("style.css").read_text()
# All that a Content-Security-Policy must allow for the report to show.
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}'"


def render_report(fit: Fit) -> str:
    """The verdict and the parameters first, then the evidence.

    Raises:
        OutputError: Matplotlib is not installed.
    """
    try:
        from quad_sysid.report.evidence import evidence_html
    except ImportError as error:
        raise OutputError("the report needs Matplotlib: pip install matplotlib.") from error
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
{summary_html(fit.model)}
{evidence_html(fit.model, fit.traces())}
</main>
</body>
</html>
"""
