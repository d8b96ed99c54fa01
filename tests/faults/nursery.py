"""Start nodes by forking one process that has done the imports, which are most of a start's cost.

Each child is an ordinary process that runs the `sumcast` command, with `traps` installed.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[2]
_IMPORTS = (
    "tests.faults.traps",
    "sumcast_coordinator.service",
    "pandas",
    "typer.main",
    "scipy.special",
)


class Nursery:
    """The tests' end. Closing it, or dying, kills every child."""

    def __init__(self):
        self._lock = threading.Lock()
        self._parent = subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def call(self, *order):
        with self._lock:
            print(json.dumps(order), file=self._parent.stdin, flush=True)
            return json.loads(self._parent.stdout.readline())

    def close(self):
        self._parent.communicate()


class Child:
    """As much of `subprocess.Popen` as a deployment uses."""

    def __init__(self, nursery, arguments, log, env):
        self._nursery = nursery
        self.pid = nursery.call("start", list(map(str, arguments)), str(log), env)

    def poll(self):
        return self._nursery.call("poll", self.pid)

    def send_signal(self, number):
        self._nursery.call("signal", self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self, timeout=60):
        deadline = time.monotonic() + timeout
        while (code := self.poll()) is None:
            assert time.monotonic() < deadline, f"process {self.pid} did not end"
            time.sleep(0.01)
        return code


def _become_node(arguments, log, env):
    from sumcast import cli
    from tests.faults import traps

    code = 1
    try:
        output = os.open(log, os.O_WRONLY | os.O_APPEND)
        for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (output, 1), (output, 2)):
            os.dup2(source, target)
        os.environ.update(env)
        sys.argv = ["sumcast", *arguments]
        traps.install()
        cli.main()
    except SystemExit as end:
        code = end.code
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def _serve():
    for name in _IMPORTS:
        import_module(name)
    codes = {}

    def poll(pid):
        if codes[pid] is None and (ended := os.waitpid(pid, os.WNOHANG))[0]:
            codes[pid] = os.waitstatus_to_exitcode(ended[1])
        return codes[pid]

    def send(pid, number):
        if poll(pid) is None:  # Not yet reaped, so the id is still that of our child.
            os.kill(pid, number)

    def start(*node):
        if (pid := os.fork()) == 0:
            _become_node(*node)
        codes[pid] = None
        return pid

    try:
        for line in sys.stdin:
            verb, *arguments = json.loads(line)
            result = {"start": start, "poll": poll, "signal": send}[verb](*arguments)
            print(json.dumps(result), flush=True)
    finally:
        for pid in codes:
            send(pid, signal.SIGKILL)


if __name__ == "__main__":
    _serve()
