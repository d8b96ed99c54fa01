"""What commands share at the terminal: times as people type them, and output into a pipe."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from sumcast.core.errors import InputError


def parse_time(option: str, text: str, timezone: str) -> int:
    """Read an ISO 8601 time from the command line. Without an offset it is in `timezone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
        zone = moment.tzinfo or ZoneInfo(timezone)
        early, late = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    except (ValueError, OverflowError):
        raise InputError(
            f"{option}: {text!r} is not a time. Write it like 2025-06-01T12:00, which is in "
            f"{timezone}, or like 2025-06-01T12:00Z."
        ) from None
    if early != late:
        raise InputError(
            f"{option}: the clocks of {timezone} {'repeat' if early < late else 'skip'} {text!r}. "
            "Add an offset from UTC, such as Z or +01:00."
        )
    return int(early.timestamp())


@contextmanager
def until_pipe_closes() -> Iterator[None]:
    """End the block quietly if the reader of standard output, such as `head`, has seen enough."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
