"""The routes: a thin layer on the same functions that the command line calls."""

from __future__ import annotations

import threading
from typing import Any

import yaml
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException, InternalServerError

from quad_sysid.errors import QuadSysidError
from quad_sysid.estimation import fit_model
from quad_sysid.files.result_file import parse_result
from quad_sysid.files.vehicle_file import parse_vehicle
from quad_sysid.files.windows_file import parse_windows
from quad_sysid.rate_loop.record import RATE_LOOP
from quad_sysid.report import STYLE, render_report
from quad_sysid.tuning import tune
from quad_sysid.web import guards, uploads, views
from quad_sysid.web.store import FlightStore

Json = dict[str, Any]


def create_app() -> Flask:
    """The application, with an empty store."""
    app = Flask(__name__)
    app.before_request(guards.check_request)
    app.after_request(guards.add_headers)
    app.register_error_handler(QuadSysidError, lambda error: ({"error": str(error)}, 422))
    app.register_error_handler(HTTPException, _in_words)
    store = FlightStore()
    # One read or fit at a time: that bounds the memory, and Matplotlib is not thread-safe.
    working = threading.Lock()

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/report.css")
    def report_style() -> Response:
        return Response(STYLE, mimetype="text/css")

    @app.get("/api/limits")
    def limits() -> Json:
        return {"max_upload_bytes": guards.MAX_UPLOAD_BYTES}

    @app.post("/api/logs")
    def add_log() -> Json:
        files, form = request.files.getlist("files"), request.form
        with working:
            flight = uploads.read_uploaded_log(
                files,
                form.get("bag", ""),
                form.get("namespace") or None,
                request.files.get("columns"),
            )
            return {"key": store.add(flight), **views.log_view(flight)}

    @app.delete("/api/logs/<key>")
    def remove_log(key: str) -> Json:
        with working:
            store.remove(key)
        return {}

    @app.post("/api/vehicle")
    def read_vehicle() -> Json:
        mass_kg = request.form.get("mass_kg", type=float)
        return uploads.read_uploaded_vehicle(request.files["file"], mass_kg).to_dict()

    @app.post("/api/fit")
    def fit() -> Json:
        keys = _field("logs", list)
        if not keys or len(set(map(str, keys))) < len(keys):
            abort(400, "A fit takes one or more logs, each once. Add a log.")
        vehicle = parse_vehicle(_field("vehicle", dict), "Vehicle")
        chosen = _field("windows", dict)
        windows = parse_windows(chosen, "Windows")
        with working:
            flights = [store.get(str(key)) for key in keys]
            found = fit_model(flights, vehicle, _field("method", str), windows)
            traces = found.traces()
            tuning = tune(found.model) if RATE_LOOP in found.model.details else None
            return {
                "result": found.model.to_json() + "\n",
                "report": render_report(found, tuning),
                "vehicle": _yaml(vehicle.to_dict()),
                "windows": _yaml(chosen),
                "gains": views.gain_files(tuning),
                "used_s": {str(key): views.used_spans_s(traces, n) for n, key in enumerate(keys)},
            }

    @app.post("/api/exports")
    def exports() -> Json:
        model = parse_result(_field("result", str), "Result")
        speed_rad_s = _field("max_rotor_speed_rad_s", int, float, type(None))
        return {"exports": views.export_views(model, speed_rad_s)}

    return app


def _field(name: str, *kinds: type) -> Any:
    """A member of the request's JSON."""
    try:
        body = request.get_json(silent=True)
    except RecursionError:
        body = None
    if not isinstance(body, dict) or not isinstance(body.get(name), kinds):
        abort(400, f"The request has no valid {name!r}. Reload the page.")
    return body.get(name)


def _yaml(content: Json) -> str:
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def _in_words(error: HTTPException) -> tuple[Json, int]:
    if isinstance(error, InternalServerError):
        return {"error": "quad_sysid failed. Please report the error shown in its terminal."}, 500
    return {"error": error.description}, error.code or 400
