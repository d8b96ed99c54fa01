"""`sumcast`, with an agent's schedule that follows the time in a file in place of the clock.

Run as `python clock.py FILE agent run DIR`, so that hours can pass in seconds.
"""

import os
import sys
from pathlib import Path

from sumcast import cli
from sumcast.system.files import write_file
from sumcast_agent import scheduler


class Clock:
    """The test's end. `command` stands for `sumcast`."""

    def __init__(self, file, now):
        self._file = file
        self.command = (sys.executable, "-P", __file__, str(file))
        self.set(now)

    def set(self, now):
        write_file(self._file, b"%d" % now, sync=False)

    def started(self, process):
        """The first time that a process read, or None if it is still starting."""
        first = _first_reading(self._file, process.pid)
        return int(first.read_bytes()) if first.exists() else None


def _first_reading(file, pid):
    return file.with_name(f"{file.name}-{pid}")


def _read(file):
    now = file.read_bytes()
    if not (first := _first_reading(file, os.getpid())).exists():
        write_file(first, now, sync=False)
    return int(now)


if __name__ == "__main__":
    clock_file = Path(sys.argv.pop(1))
    scheduler.time = lambda: _read(clock_file)
    cli.main()
