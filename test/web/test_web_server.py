"""The server's guards and errors, over real HTTP."""

import signal
import sys
import time
from contextlib import closing

import pytest
from web_support import answer, running_server

from quad_sysid.errors import LogError, QuadSysidError
from quad_sysid.logs import read_log
from quad_sysid.simulation.body import X500
from quad_sysid.web import serve
from quad_sysid.web.guards import MAX_MESSAGE_BYTES, MAX_UPLOAD_BYTES
from quad_sysid.web.store import FlightStore


@pytest.mark.parametrize(
    ("method", "path", "headers"),
    [
        ("GET", "/", {"Host": "elsewhere.invalid", "Origin": None}),
        ("GET", "/", {"Host": "localhost.invalid", "Origin": "http://localhost.invalid"}),
        ("GET", "/api/limits", {"Origin": "http://elsewhere.invalid"}),
        ("POST", "/api/fit", {"Origin": "http://127.0.0.1"}),
        ("POST", "/api/fit", {"Origin": "null"}),
        ("POST", "/api/logs", {"Origin": None}),
        ("DELETE", "/api/logs/key", {"Origin": None}),
    ],
)
def test_other_hosts_and_origins_are_refused(server, method, path, headers):
    status, body = answer(server.send(method, path, headers=headers))
    assert status == 403 and "Open the address" in body["error"]


def test_the_page_is_confined_to_its_server(server):
    headers = {"Host": f"localhost:{server.port}", "Origin": None}
    with closing(server.send("GET", "/", headers=headers)) as connection:
        response = connection.getresponse()
    policy = response.headers["Content-Security-Policy"]
    assert response.status == 200
    assert "default-src 'none'" in policy and "unsafe" not in policy and "http" not in policy


@pytest.mark.parametrize(
    ("path", "headers", "expected"),
    [
        ("/api/logs", {"Content-Length": MAX_UPLOAD_BYTES + 1}, 413),
        ("/api/fit", {"Content-Length": MAX_MESSAGE_BYTES + 1}, 413),
        ("/api/logs", {"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_too_large_a_body_is_refused_before_it_is_sent(server, path, headers, expected):
    assert answer(server.send("POST", path, headers=headers))[0] == expected


@pytest.mark.parametrize(
    ("name", "content", "bag", "words"),
    [
        ("notes.txt", b"hello", "", "notes.txt: not a log that we know"),
        ("cut.mcap", b"\x89MCAP0\r\n", "", "cut.mcap is cut short"),
        ("metadata.yaml", b"{", "flight", "flight: the folder holds no .mcap"),
        ("../out.ulg", b"ULog", "", "not a plain file name"),
        ("a.mcap", b"ULog", "..", "not a plain file name"),
        ("x" * 300, b"ULog", "", "Shorten its name"),
    ],
    ids=["text", "cut", "metadata", "path", "folder", "long"],
)
def test_a_bad_upload_is_explained_and_leaves_nothing(server, name, content, bag, words):
    status, body = server.upload_log(name, content, bag=bag)
    assert status == 422 and words in body["error"]
    assert str(server.scratch) not in body["error"] and "quad_sysid-" not in body["error"]
    assert not list(server.scratch.iterdir())


def test_a_vehicle_file_without_a_mass_takes_the_forms(server):
    text = b"rotors: [{position: [0.2, 0, 0], spin: cw}, {position: [0, 0.2, 0], spin: ccw},"
    text += b" {position: [-0.2, 0, 0], spin: cw}]\n"

    def load(content, **fields):
        return answer(server.start_upload("/api/vehicle", [("file", "v.yaml", content)], **fields))

    assert load(text)[1]["error"].startswith("v.yaml: no mass is given")
    assert load(text, mass_kg="1.5")[1]["mass"] == 1.5
    assert load(text + b"mass: 2", mass_kg="1.5")[1]["mass"] == 2
    assert "grams" in load(text + b"mass: 2000", mass_kg="1.5")[1]["error"]


def test_a_bad_fit_request_is_explained(server, sample_ulog):
    key = server.upload_log("flight.ulg", sample_ulog.read_bytes())[1]["key"]
    good = {"logs": [key], "vehicle": X500.vehicle.to_dict(), "method": "default", "windows": {}}
    for change, words in [
        ({"logs": []}, "Add a log"),
        ({"logs": [key, key]}, "each once"),
        ({"vehicle": 3}, "no valid 'vehicle'"),
        ({"vehicle": good["vehicle"] | {"mass": 2064}}, "looks like grams"),
        ({"method": "best"}, "unknown method"),
        ({"windows": {"yaw": [{"start": 9, "end": 2}]}}, "Windows: a yaw window ends at 2 s"),
        ({"windows": {"yaw": [{"start": 900, "end": 910}]}}, "flight.ulg covers"),
    ]:
        status, body = server.post("/api/fit", good | change)
        assert status in (400, 422) and words in body["error"]
    assert answer(server.send("DELETE", f"/api/logs/{key}"))[0] == 200
    assert "add them again" in server.post("/api/fit", good)[1]["error"]
    assert not list(server.scratch.iterdir())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_while_a_log_is_read_leaves_no_file(tmp_path, sample_ulog, stop):
    content = sample_ulog.read_bytes()
    content += content[content.index(b"D\0\0") - 2 :] * 15  # its data again, to take a while
    with (
        running_server(tmp_path) as server,
        closing(server.start_upload("/api/logs", [("files", "long.ulg", content)])),
    ):
        deadline = time.monotonic() + 30
        while not list(tmp_path.glob("*/long.ulg")):
            assert time.monotonic() < deadline
            time.sleep(0.005)
        server.process.send_signal(stop)
        assert server.process.wait(30) == 0
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_or_out_of_range_names_the_remedy(server):
    for port in (server.port, 70000):
        with pytest.raises(QuadSysidError, match=f"port {port}.*Choose another port"):
            serve(port)


def test_a_missing_flask_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "flask", None)
    with pytest.raises(QuadSysidError, match="pip install flask"):
        serve(0)


def test_the_store_forgets_the_least_recently_used_flight(sample_ulog):
    flight = read_log(sample_ulog)
    streams = (flight.specific_force, flight.body_rate, flight.commands)
    size_bytes = sum(stream.time_s.nbytes + stream.values.nbytes for stream in streams)
    for store in (FlightStore(max_bytes=2 * size_bytes), FlightStore(max_count=2)):
        first, second = store.add(flight), store.add(flight)
        store.get(first)
        store.add(flight)
        assert store.get(first) is flight
        with pytest.raises(LogError, match="no longer holds"):
            store.get(second)
    with pytest.raises(LogError, match="too long"):
        FlightStore(max_bytes=size_bytes - 1).add(flight)
