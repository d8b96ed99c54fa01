"""A federation of real processes under real TLS on loopback, driven as a user drives it.

    with Deployment.init(small_federation(tmp_path / "data"), tmp_path / "nodes") as nodes:
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        rows = nodes.issue("day-ahead", DAY_AHEAD)

Each process writes its log beside the nodes' folders. All are killed when the block ends, or when
the test's own process dies. `issue`, `status` and `forecasts` run those commands' code in this
process, to save its start-up; `sumcast(...)` runs any command for real.
"""

import csv
import io
import json
import os
import signal
import socket
import subprocess
import sys
import tomllib
from collections import deque
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import tomli_w

from sumcast import cli
from sumcast.core.text import file_name
from sumcast.state.folder import is_running
from sumcast.system.service import SUPERVISED
from sumcast_agent.cli.views import forecasts_csv
from sumcast_coordinator.cli import client
from sumcast_coordinator.cli.client import get_issue
from sumcast_coordinator.cli.status import read_status
from sumcast_harness.synthetic import write_federation
from tests.support.waiting import until

SUMCAST = (sys.executable, "-m", "sumcast")
COORDINATOR = "coordinator"
DAY_AHEAD = "2025-10-20T11:00:00Z"
"""An issue time of both products in `small_federation`, with data for four more days."""


def small_federation(folder, **options):
    """Write four wind farms, wind-1 to wind-4, with a short history. Returns the file."""
    folder.mkdir(parents=True, exist_ok=True)
    defaults = {"wind": 4, "pv": 0, "history_days": 20, "days": 6, "intraday": False}
    return write_federation(folder, **defaults | options)


_reserved = deque()
_MOST_RESERVED = 200


def free_addresses(count):
    """Distinct loopback addresses that nothing listens on, and that no other test will be given.

    Each is held by a socket that is bound and never listens. Linux then hands its port to nobody
    who asks for just any, but lets a server that names it listen there, and again after a restart.
    """
    addresses = []
    for _ in range(count):
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        addresses.append(f"127.0.0.1:{holder.getsockname()[1]}")
        _reserved.append(holder)
    while len(_reserved) > _MOST_RESERVED:
        _reserved.popleft().close()
    return addresses


def sumcast(*arguments, check=True, timeout=180):
    """Run a command to its end."""
    done = subprocess.run(
        [*SUMCAST, *map(str, arguments)], capture_output=True, text=True, timeout=timeout
    )
    assert not check or done.returncode == 0, f"{arguments}: {done.stderr}"
    return done


def sumcast_here(*arguments, check=True):
    """The same in this process, for a command that is not a node. It saves the start-up."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["sumcast", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as end:
            code = end.code
    assert not check or code == 0, f"{arguments}: {err.getvalue()}"
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which a command turns down bad input."""
    done = sumcast_here(*arguments, check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done
    return done.stderr


def contents(folder):
    """Every file under a folder but SQLite's scratch files, to show that nothing changed."""
    scratch = (".lock", ".db-wal", ".db-shm")
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.suffix not in scratch}


def read_rows(text):
    """CSV as dictionaries, with the MW columns as floats or None."""
    return [
        {k: (float(v) if v else None) if k.endswith("_mw") else v for k, v in row.items()}
        for row in csv.DictReader(io.StringIO(text))
    ]


def edit_toml(path, **settings):
    """Set top-level keys. None removes one."""
    table = tomllib.loads(path.read_text()) | settings
    path.write_text(tomli_w.dumps({k: v for k, v in table.items() if v is not None}))


class Deployment:
    """The nodes whose folders are under `root`. A node is named "coordinator" or by its plant."""

    def __init__(self, root):
        self.root = Path(root)
        self.processes = {}
        """Each node's latest process. Agents that were started together share one."""
        self._logs, self._started = {}, []

    @classmethod
    def init(cls, federation, root, **coordinator):
        """`sumcast init` on free ports. Keywords go in coordinator.toml; `schedule` is off."""
        address, http = free_addresses(2)
        sumcast_here("init", federation, "--out", root, "--address", address, "--http", http)
        nodes = cls(root)
        nodes.configure(COORDINATOR, **{"schedule": False, "delay": "0s"} | coordinator)
        return nodes

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.close()
        if kind:
            for log in dict.fromkeys(log for logs in self._logs.values() for log in logs):
                print(f"--- {log}\n{log.read_text()[-4000:]}")

    def close(self):
        """Kill every process that was started."""
        for process in self._started:
            process.kill()
            process.wait()
            process.stdin.close()

    def folder(self, node):
        """The folder of a node, or of "ca"."""
        return self.root / file_name(node)

    @property
    def plants(self):
        """The plants that have a folder."""
        return sorted(tomllib.loads(p.read_text())["id"] for p in self.root.glob("*/agent.toml"))

    def settings(self, node):
        """A node's TOML file. The coordinator's has its `listen` and `http` addresses."""
        return tomllib.loads(self._settings_file(node).read_text())

    def configure(self, node, **settings):
        """Set keys in a node's TOML file, which it reads when it starts."""
        edit_toml(self._settings_file(node), **settings)

    def start_coordinator(self, command=SUMCAST, env=None):
        """Start it and return at once. `command` stands for `sumcast`, so it can be wrapped."""
        return self._start([*command, "coordinator", "run"], [COORDINATOR], env)

    def start_agents(self, *plants, command=SUMCAST, env=None):
        """Start these plants, or all, in ONE process. Call it once a plant to kill them apart."""
        return self._start([*command, "agent", "run"], plants or self.plants, env)

    def send(self, node, number):
        """Send a node's process a signal, such as SIGSTOP."""
        self.processes[node].send_signal(number)

    def kill(self, node):
        """SIGKILL a node's process, and wait until it has gone."""
        self.processes[node].kill()
        self.processes[node].wait()

    def stop(self, node):
        """SIGTERM a node's process, and return its exit code."""
        self.send(node, signal.SIGTERM)
        return self.processes[node].wait(60)

    def log(self, node):
        """What the node's processes have logged. A line that is not JSON is its "message"."""
        entries = []
        for log in self._logs.get(node, ()):
            for line in log.read_text().split("\n")[:-1]:
                entries.append(json.loads(line) if line.startswith("{") else {"message": line})
        return entries

    def logged(self, node, message, **fields):
        """The entries whose message holds this text and that have these fields."""
        return [
            entry
            for entry in self.log(node)
            if message in entry["message"] and fields.items() <= entry.items()
        ]

    wait = staticmethod(until)

    def online(self):
        """The plants that are connected now. None are while the coordinator is away."""
        if is_running(self.folder(COORDINATOR)):
            with suppress(client.NoAnswerError):
                states = client.list_plants(self.folder(COORDINATOR)).plants
                return {state.plant for state in states if state.online}
        return set()

    def wait_online(self, *plants, timeout=120):
        """Wait for these plants, or for all that were started and still run."""
        running = {node for node, process in self.processes.items() if process.poll() is None}
        wanted = set(plants) or running - {COORDINATOR}

        def arrived():
            for node in (wanted | {COORDINATOR}) & self.processes.keys():
                assert self.processes[node].poll() is None, f"{node} ended: {self.log(node)[-3:]}"
            return wanted <= self.online()

        self.wait(arrived, f"{sorted(wanted)} to connect", timeout)

    def issue(self, product, at=None):
        """The rows that `sumcast coordinator issue` prints. It may be called from a thread."""
        return read_rows(get_issue(self.folder(COORDINATOR), product, at).csv)

    def status(self):
        """What `sumcast coordinator status --json` prints."""
        return read_status(self.folder(COORDINATOR))

    def forecasts(self, plant, product=None, at=None):
        """The rows that `sumcast agent forecasts` prints."""
        return read_rows(forecasts_csv(self.folder(plant), product, at, None, None))

    def _settings_file(self, node):
        return self.folder(node) / ("coordinator.toml" if node == COORDINATOR else "agent.toml")

    def _start(self, command, nodes, env):
        log = self.root / f"{len(self._started)}-{file_name(nodes[0])}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [*command, *(str(self.folder(node)) for node in nodes)],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=file,
                env={**os.environ, SUPERVISED: "1", **(env or {})},
            )
        self._started.append(process)
        for node in nodes:
            self.processes[node] = process
            self._logs.setdefault(node, []).append(log)
        return process
