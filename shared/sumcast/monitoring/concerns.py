"""Alarms and warnings, and the one order of importance in which every status gives them."""

from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from sumcast.core.grid import DAY, HOUR

_AGES = 50 * 365 * DAY
"""Seconds. Data that seems older than this does not exist: see `observed.NEVER`."""
_MOST_NAMES = 3
"""The most names in one message."""
_MOST_ALIKE = 4
"""The most warnings of one kind. Any more would push the next kind out of sight."""


class Kind(Enum):
    """From the most important down. A cause comes before what it leads to."""

    # Alarms: forecasts are missing or poor now. Their names are public, in lower case.
    NOT_RUNNING = auto()
    OLDER_SIGNED_FILE = auto()
    FAILED_ISSUE = auto()
    MISSING_ISSUE = auto()
    FAILED_DELIVERY = auto()
    FAILED_CHECK = auto()
    NO_PLANTS = auto()
    NOT_CONNECTED = auto()
    LEFT_OUT = auto()
    ESTIMATED_CAPACITY = auto()
    OFFLINE_CAPACITY = auto()
    OLD_MEASUREMENTS = auto()
    OLD_WEATHER = auto()
    # Warnings
    KEYS = auto()
    INPUT = auto()
    RUN = auto()
    EXPIRY = auto()
    EXPOSURE = auto()

    @property
    def is_alarm(self) -> bool:
        """Whether somebody should act now."""
        return self.value < Kind.KEYS.value


class Concern(NamedTuple):
    """Something that needs attention now."""

    kind: Kind
    message: str
    product: str | None = None


def each_of(kind: Kind, messages: Iterable[str]) -> list[Concern]:
    """A concern for each message."""
    return [Concern(kind, message) for message in messages]


def expiries(messages: Iterable[str]) -> list[Concern]:
    """Notices of expiry. What has expired stops a node, and what soon will can wait."""
    return [Concern(Kind.KEYS if " expired on " in m else Kind.EXPIRY, m) for m in messages]


def alarms(concerns: Iterable[Concern]) -> list[dict[str, str | None]]:
    """The alarms as plain values, most important first."""
    return [
        {"name": each.kind.name.lower(), "product": each.product, "message": each.message}
        for each in sorted(concerns, key=lambda each: each.kind.value)
        if each.kind.is_alarm
    ]


def warnings(concerns: Sequence[Concern]) -> list[str]:
    """The other concerns, most important first, each once, and only a few of a kind."""
    return [text for kind in Kind if not kind.is_alarm for text in _few(concerns, kind)]


def lines(status: dict[str, Any]) -> list[str]:
    """The alarms and warnings of a status, for a terminal."""
    found = [f"alarm: {alarm['message']}" for alarm in status["alarms"]]
    return found + [f"warning: {warning}" for warning in status["warnings"]]


def age_lines(status: dict[str, Any]) -> Iterator[str]:
    """The ages of the measurements and the weather in a status, for a terminal."""
    for name, label in (("measurement", "Measurements"), ("weather", "Weather")):
        if (age := status[f"{name}_age_seconds"]) is not None:
            yield f"{label}: {f'{length(age)} behind' if age < _AGES else 'none'}"


def some(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def length(seconds: float) -> str:
    """A length of time in round words."""
    if seconds >= 2 * DAY:
        return f"{seconds / DAY:.0f} days"
    if seconds >= 2 * HOUR:
        return f"{seconds / HOUR:.0f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds >= 120 else f"{seconds:.0f} s"


def _few(concerns: Sequence[Concern], kind: Kind) -> Iterator[str]:
    texts = list(dict.fromkeys(each.message for each in concerns if each.kind is kind))
    if len(texts) <= _MOST_ALIKE + 1:
        yield from texts
    else:
        yield from texts[:_MOST_ALIKE]
        yield f"There are {len(texts) - _MOST_ALIKE} more warnings like that. The log has them."
