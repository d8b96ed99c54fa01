"""Servers for sources to read from. Each listens on loopback, and ends with its block."""

import os
import shutil
import subprocess
import tempfile
import threading
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.support.deployment import free_addresses
from tests.support.waiting import until

PASSWORD = "s3cr@t/P:ss#word"
"""PostgreSQL's. It has every letter that means something in a URL."""


class Web(ThreadingHTTPServer):
    """Gives `answer(request)`: a body, or (status, body[, headers]), or None if it wrote itself."""

    def __init__(self, answer=None, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer = answer
        self.requests = []
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        """For an answer to hang on."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self)
        with suppress(ConnectionError):
            if (answer := self.server.answer(self)) is not None:
                status, body, *headers = answer if isinstance(answer, tuple) else (200, answer)
                body = body.encode() if isinstance(body, str) else body
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | dict(*headers)).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def postgresql():
    """Gives HOST:PORT. The user `plant` has `PASSWORD`, and the database is `postgres`."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        pytest.skip("PostgreSQL is not installed")
    programs = Path(found[0]).parent
    [address] = free_addresses(1)
    # It refuses to run as root, and another user cannot enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        Path(folder, "password").write_text(PASSWORD)
        options = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL}
        initdb = "-D data -U plant --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync"
        subprocess.run([programs / "initdb", *initdb.split()], check=True, **options)
        host, port = address.split(":")
        server = [programs / "postgres", "-D", "data", "-h", host, "-p", port, "-k", "", "-F"]
        with _running(server, stderr=subprocess.DEVNULL, **options):
            ready = [programs / "pg_isready", "-q", "-h", host, "-p", port]
            until(lambda: subprocess.run(ready).returncode == 0)
            yield address


@contextmanager
def influxdb(folder):
    """Gives the URL. Authentication is on, and it cuts an answer short after 100 rows."""
    if not shutil.which("influxd"):
        pytest.skip("InfluxDB is not installed")
    http, backups = free_addresses(2)
    (folder / "influxdb.conf").write_text(f"""
        reporting-disabled = true
        reporting-enabled = false
        bind-address = "{backups}"
        [meta]
        dir = "meta"
        [data]
        dir = "data"
        wal-dir = "wal"
        [monitor]
        store-enabled = false
        [http]
        bind-address = "{http}"
        auth-enabled = true
        max-row-limit = 100
    """)

    def answers():
        with suppress(OSError), urllib.request.urlopen(f"http://{http}/ping", timeout=5):
            return True

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with _running(["influxd", "-config", "influxdb.conf"], cwd=folder, **quiet):
        until(answers)
        yield f"http://{http}"


@contextmanager
def _running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(2)
