"""A signal ends a backtest cleanly, wherever it finds it."""

import subprocess
import sys

import pytest

SIGNAL_IN_MID_READ = """
import asyncio, io, os, signal, sys
import pyarrow.csv
from sumcast_harness.cli import stop_on_signals

class Interrupted(io.BytesIO):
    def read(self, size=-1):
        if self.tell() == 0:
            os.kill(os.getpid(), signal.Signals[sys.argv[1]])
        return super().read(size)

async def backtest():
    pyarrow.csv.read_csv(Interrupted(b"a,b\\n" + 1_000_000 * b"1,2\\n"))
    await asyncio.Event().wait()

stop_on_signals()
try:
    asyncio.run(backtest())
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_a_file_is_read_is_an_ordinary_stop(name):
    command = [sys.executable, "-c", SIGNAL_IN_MID_READ, name]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout == "stopped\n", done.stderr
