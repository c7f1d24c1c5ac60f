"""Which requests are served, and what the browser may do with the answers."""

from __future__ import annotations

import re

from flask import Response, abort, request

from quad_sysid.report import STYLE_SOURCE

MAX_UPLOAD_BYTES = 1 << 30  # spooled to disk
MAX_MESSAGE_BYTES = 1 << 20  # held in memory
# Any port, so that an SSH tunnel works. Another name is a site that points its DNS at us.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_HEADERS = {
    # The report's frame inherits this policy, hence its style and its embedded pictures.
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; "
        "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def check_request() -> None:
    """Refuse other hosts, other origins and oversized bodies, before any body is read."""
    host = request.headers.get("Host", "")
    if not _OWN_HOST.fullmatch(host):
        abort(403, "This server answers only as 127.0.0.1. Open the address that it printed.")
    # Browsers state the origin of every request that is not a plain read.
    own = f"http://{host}"
    if request.headers.get("Origin", own if request.method in ("GET", "HEAD") else None) != own:
        abort(403, "This server answers only its own page. Open the address that it printed.")
    if request.method == "POST":
        if request.content_length is None:
            abort(411, "The request does not state its size. Send a Content-Length.")
        limit = MAX_UPLOAD_BYTES if request.endpoint == "add_log" else MAX_MESSAGE_BYTES
        if request.content_length > limit:
            abort(
                413, f"More than {limit >> 20} MiB. Choose a smaller file, or use the command line."
            )


def add_headers(response: Response) -> Response:
    """Confine the page to this server."""
    response.headers.update(_HEADERS)
    return response
