"""The interface of a source that has to be fetched."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from sumcast.config.fields import format_duration
from sumcast.config.origin import Origin
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.data.sources.secrets import Secrets
from sumcast.system.files import write_file
from sumcast.system.offload import in_own_thread

T = TypeVar("T")

COPIES_FOLDER = "sources"
"""Within a node's folder, or a backtest's."""


class UnavailableError(InputError):
    """A failure that may pass, so the fetch is worth trying again."""

    def __init__(self, message: str, wait: float = 0.0) -> None:
        """`wait` is how many seconds the source has asked to be left alone."""
        super().__init__(message)
        self.wait = wait


@dataclass(frozen=True)
class Needs:
    """What a node wants of a source."""

    role: str = "power"
    """The key that names the source: power, weather, forecast or availability."""
    kind: str = "mixed"
    places: tuple[tuple[float, float], ...] = ()
    """Latitudes and longitudes, for a source that gives none."""
    timezone: str = "UTC"
    """The federation's."""
    start: int | None = None
    """From when past weather is of use. If None, only the newest run is."""
    stop: int | None = None
    live: bool = False
    """Whether data counts that the source no longer has."""
    horizon: int = 4 * DAY
    """Seconds from the start of a run that an issue can have use for."""


class Feed(ABC):
    """Keeps a copy of a source as files. A new kind of source defines `_fetch` and `pattern`."""

    pattern: str
    """The glob of the copy's files within the folder."""
    every = 300
    """Seconds between fetches, unless the source says."""
    on_demand = False
    """A fetch is quick and new rows matter at once, so one is made for each issue."""
    forgets = False
    """A fetch may give only the latest rows, so that a node must keep the earlier ones."""

    def __init__(self, source: Source, folder: Path, needs: Needs, name: str) -> None:
        self.source = source
        self.folder = folder
        self.needs = needs
        self.name = name
        """For messages. It holds no secret."""
        self.secrets = Secrets()
        self.progress = (0, 0)
        """How many parts of its history the copy has, and of how many."""
        self.notice = ""
        """What the user should be told before the source is used."""

    @abstractmethod
    def _fetch(self) -> None:
        """Bring the copy up to date, or take a step towards that. Files are replaced whole."""

    def fetch(self) -> None:
        """Try once. An `InputError` names the source and the cause, and holds no secret."""
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._fetch()
            return
        except InputError as error:
            cause = str(error)
            wait = error.wait if isinstance(error, UnavailableError) else None
        except Exception as error:
            # Drivers raise what they like, and a traceback could show an address.
            cause = f"{type(error).__name__}: {error}"
            wait = 0.0
        # Raised out here, the error has no link to the original one.
        cause = " ".join(self.secrets.conceal(cause).split())
        message = f"{self.name}: {cause if cause.isprintable() else ascii(cause):.500}"
        raise InputError(message) if wait is None else UnavailableError(message, wait)

    def copy(self, source: Source) -> Source:
        """The copy, to be read by the keys of `source`."""
        unset = {key: field.default for key, field in Origin.model_fields.items()}
        return source.model_copy(update=unset | {"path": self.folder / self.pattern})

    @property
    def has_copy(self) -> bool:
        """Whether there is anything to read."""
        return any(self.folder.glob(self.pattern))

    @property
    def behind(self) -> bool:
        """Whether there is more history to fetch."""
        return self.progress[0] < self.progress[1]

    def _keep(self, name: str, content: bytes) -> None:
        """Write a file of the copy. One that has not changed is left, so nobody reads it again."""
        path = self.folder / name
        same_size = path.is_file() and path.stat().st_size == len(content)
        if not (same_size and path.read_bytes() == content):
            write_file(path, content, private=True)


def within(seconds: int, job: Callable[[], T]) -> T:
    """Do a job, or give up on it, whatever it hangs in. The job must leave no trace of its own."""
    result = in_own_thread(job)
    if not wait([result], seconds).done:
        raise too_slow(seconds)
    return result.result()


def too_slow(seconds: int) -> UnavailableError:
    """The error for a fetch past its time limit."""
    return UnavailableError(
        f"there was no whole answer within {format_duration(seconds)}. "
        "If it is just slow, raise `timeout`."
    )
