"""What a long-running node needs from its process: logs and signals."""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NoReturn, TypeVar

from sumcast.core.errors import InputError
from sumcast.system.process import allow_many_files, tune_process

SUPERVISED = "SUMCAST_SUPERVISED"
"""When this is set, a node stops as soon as its standard input closes."""

T = TypeVar("T")
_STANDARD = {*vars(logging.makeLogRecord({})), "message"}
"""The attributes that every log record has. Any other came from `extra`."""


class JsonLines(logging.Formatter):
    """One JSON object a line, with the record's extra fields. No name can break a line."""

    def format(self, record: logging.LogRecord) -> str:
        """Format one record."""
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        } | {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def run_service(main: Callable[[], Coroutine[Any, Any, None]]) -> NoReturn:
    """Run a node until SIGTERM or Ctrl-C cancels it, let it clean up, and exit."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.raiseExceptions = False  # A full disk must not flood the terminal too.
    allow_many_files()
    tune_process()
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    task = loop.create_task(main())

    def stop(*_: object) -> None:
        # A second signal must not cancel the clean-up that the first began.
        loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel())

    def stop_with_parent() -> None:
        while os.read(0, 1024):
            pass
        stop()

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    if os.environ.get(SUPERVISED):
        threading.Thread(target=stop_with_parent, daemon=True).start()
    code = 0
    try:
        loop.run_until_complete(task)
    except asyncio.CancelledError:
        logging.getLogger("sumcast").info("stopped")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        code = 2
    except Exception:
        logging.getLogger("sumcast").exception("crashed")
        code = 1
    with suppress(OSError):
        sys.stderr.flush()
    # A model fit may still be running in a thread. It holds no state, so do not wait for it.
    os._exit(code)


async def first_to_end(*jobs: Coroutine[Any, Any, T]) -> T:
    """Run jobs side by side. When one returns or raises, cancel the rest and do as it did."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
