"""The real server in a child process."""

import http.client
import json
import os
import re
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

from werkzeug.datastructures import FileStorage, MultiDict
from werkzeug.test import encode_multipart

# A shell ignores Ctrl-C in what it starts in the background, and children inherit that.
_SERVE = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from quad_sysid.web import serve
serve(0)
"""


@dataclass
class Server:
    process: subprocess.Popen
    port: int
    scratch: Path  # its temporary folder and its working directory

    @property
    def origin(self):
        return f"http://127.0.0.1:{self.port}"

    def send(self, method, path, body=None, headers=None):
        """Send as the page would; a header of None is left out. Returns the connection."""
        headers = {"Origin": self.origin, "Content-Type": "application/json"} | (headers or {})
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.request(method, path, body, {k: v for k, v in headers.items() if v is not None})
        return connection

    def post(self, path, content):
        return answer(self.send("POST", path, json.dumps(content)))

    def start_upload(self, path, files, **fields):
        """`files` holds (field, name, content)."""
        parts = [(key, FileStorage(BytesIO(data), name)) for key, name, data in files]
        boundary, body = encode_multipart(MultiDict([*parts, *fields.items()]))
        kind = {"Content-Type": f'multipart/form-data; boundary="{boundary}"'}
        return self.send("POST", path, body, kind)

    def upload_log(self, name, content, **fields):
        return answer(self.start_upload("/api/logs", [("files", name, content)], **fields))


def answer(connection):
    """The status and the JSON."""
    with closing(connection):
        response = connection.getresponse()
        return response.status, json.load(response)


@contextmanager
def running_server(scratch):
    environment = os.environ | {
        "TMPDIR": str(scratch),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    command = [sys.executable, "-c", _SERVE]
    with subprocess.Popen(
        command, cwd=scratch, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            port = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1]
            yield Server(process, int(port), scratch)
        finally:
            process.kill()
