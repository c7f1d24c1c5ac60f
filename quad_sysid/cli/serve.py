"""`serve`: the local web page."""

from __future__ import annotations

from argparse import Namespace


def run(options: Namespace) -> None:
    """Serve until interrupted."""
    from quad_sysid.web import serve

    serve(options.port)
