"""One source of a node: its last good content, and what is wrong with it."""

from collections.abc import Callable, Hashable
from hashlib import sha256
from typing import Generic, TypeVar, cast

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.origin import Origin
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.series import Runs, Series
from sumcast.data.errors import collecting_warnings
from sumcast.data.load import fingerprint
from sumcast.data.sources.feed import Feed
from sumcast.data.sources.poller import Poller
from sumcast.inputs import source_cache
from sumcast.inputs.notes import InputNotes

T = TypeVar("T", Series, Runs)


class Input(Generic[T]):
    """Files, or the copy that a poller keeps. Only `refresh` reads, and never over the network."""

    def __init__(
        self,
        role: str,
        source: Source,
        load: Callable[[Source], T],
        nothing: T,
        federation: Federation,
        notes: InputNotes,
        feed: Feed | None = None,
        poller: Poller | None = None,
    ) -> None:
        self.content: T = nothing
        self.poller = poller
        self._role = role
        self.files = feed.copy(source) if feed else source
        self._load: Callable[[Source], T] = load
        self._nothing: T = nothing
        self._reach = federation.history // federation.grid.step
        self._notes = notes
        self._seen: Hashable = None
        """The files' fingerprint when they were read, or why there was none."""
        self._fault = ""
        self._kept = None
        if feed and feed.forgets:
            # What was read by other keys, or for other intervals, is of no use.
            keys = source.model_dump_json(exclude=set(Origin.model_fields), exclude_defaults=True)
            marks = f"{role} {keys} {federation.grid.step} {federation.grid.timezone}"
            self._kept = feed.folder / f"kept-{sha256(marks.encode()).hexdigest()[:12]}.npz"
            self.content = cast(T, source_cache.restore(self._kept, nothing) or nothing)

    @property
    def changed(self) -> bool:
        """Whether `refresh` has anything to read."""
        return self._look() != self._seen

    @property
    def begins(self) -> float:
        """The first slot of the content. Infinite if there is none."""
        return float(np.min(self.content.slots.astype(float), initial=np.inf))

    def refresh(self, *, strict: bool = False) -> bool:
        """Read what has changed, and say whether anything has. A fault is raised if `strict`."""
        now = self._look()
        before = self.content
        if now != self._seen:
            try:
                if isinstance(now, str):
                    raise InputError(now)
                self._read()
                self._fault = ""
            except (InputError, OSError) as error:
                if strict:
                    raise
                self._fault = str(error)
            # Files that are there and failed are tried again: mending their mode changes no mark.
            self._seen = None if self._fault and not isinstance(now, str) else now
        self.report()
        return self.content is not before

    def report(self) -> None:
        """Bring the notes up to date with the poller."""
        fault = self._fault
        notes = []
        if self.poller:
            feed = self.poller.feed
            # Until there is a copy, that it cannot be read is no news.
            fault = self.poller.problem or (fault if feed.has_copy else "")
            if feed.behind:
                notes.append(f"{feed.name}: its history is still being fetched.")
            elif not fault and not feed.has_copy:
                notes.append(f"{feed.name}: the {self._role} source has not answered yet.")
        if fault:
            empty = self.content is self._nothing
            state = "there is no data yet" if empty else "keeping the last good data"
            notes.insert(0, f"the {self._role} source is down; {state}. {fault}")
        self._notes.set(("failed", id(self)), map(self._concealed, notes))

    def _look(self) -> Hashable:
        try:
            return fingerprint(self.files)
        except (InputError, OSError) as error:
            return str(error)

    def _read(self) -> None:
        with collecting_warnings() as warnings:
            content = self._load(self.files)
        self._notes.set(("read", id(self)), map(self._concealed, warnings))
        # A limit that is no longer listed has been lifted.
        if self._kept and self._role != "availability":
            content = cast(T, source_cache.overlaid(self.content, content, self._reach))
        self.content = content
        if self._kept and self.poller:
            source_cache.save(self._kept, content)

    def _concealed(self, text: str) -> str:
        """A reader quotes what a server has said, which may repeat a secret."""
        return self.poller.feed.secrets.conceal(text) if self.poller else text
