"""Typed records. Each class of record is a dataclass, and each shelf holds one class."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Generic, Self, TypeVar, get_type_hints

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.state.store import EVER, Record, Store

_ARRAY_TYPES: Mapping[object, type] = {
    annotation: dtype
    for array, dtype in ((Floats, np.float64), (Ints, np.int64), (Bools, np.bool_))
    for annotation in (array, array | None)
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored:
    """Something about the times from `first` to `last`, both included.

    The names of a subclass's fields are the names on disk, so they never change, and a new field
    needs a default. Arrays go in the record's bytes, as does a lone field of the type `bytes`.
    Every other field goes in its JSON note. None is not stored.
    """

    first: int
    last: int

    def to_record(self) -> Record:
        """The form on disk."""
        note: dict[str, Any] = {}
        arrays: dict[str, Any] = {}
        content = b""
        for name, annotation in self._layout().items():
            value = getattr(self, name)
            if value is None:
                continue
            if annotation is bytes:
                content = value
            elif annotation in _ARRAY_TYPES:
                arrays[name] = value
            else:
                note[name] = value
        if arrays:
            return Record.of(self.first, self.last, note, arrays)
        return Record(self.first, self.last, note, content)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `to_record`. What the class has no field for is passed over."""
        values: dict[str, Any] = {}
        for name, annotation in cls._layout().items():
            if annotation is bytes:
                values[name] = record.content
            elif annotation not in _ARRAY_TYPES:
                if name in record.note:
                    values[name] = record.note[name]
            elif name in record.arrays:
                values[name] = record.arrays[name].astype(_ARRAY_TYPES[annotation], copy=False)
        return cls(first=record.first, last=record.last, **values)

    @classmethod
    @cache
    def _layout(cls) -> dict[str, object]:
        """The annotation of each field but the span."""
        annotations = get_type_hints(cls)
        names = (each.name for each in fields(cls) if each.name not in ("first", "last"))
        return {name: annotations[name] for name in names}


S = TypeVar("S", bound=Stored)


@dataclass(frozen=True)
class Shelf(Generic[S]):
    """The records under one name. Their spans do not overlap."""

    store: Store
    name: str
    read: Callable[[Record], S]

    def put(self, record: S) -> None:
        """Add a record, or replace the one for the same span."""
        self.store.put(self.name, record.to_record())

    def remove(self, last: int) -> None:
        """Remove the record that ends at `last`."""
        self.store.remove(self.name, last)

    def get(self, first: int, last: int) -> S | None:
        """The record for exactly this span."""
        record = self.store.get(self.name, first, last)
        return self.read(record) if record else None

    def overlapping(self, first: int = -EVER, last: int = EVER) -> list[S]:
        """The records that share a time with this span, oldest first."""
        return [self.read(record) for record in self.store.overlapping(self.name, first, last)]

    def spans(self, first: int = -EVER, last: int = EVER) -> list[tuple[int, int]]:
        """The first and last time of each of those."""
        return self.store.spans(self.name, first, last)

    def one_by_one(self) -> Iterator[S]:
        """All the records, oldest first, with one in memory at a time."""
        for first, last in self.spans():
            if record := self.get(first, last):
                yield record

    def newest(self, until: int = EVER, count: int = 1) -> list[S]:
        """Up to `count` records that end by `until`, newest first."""
        return [self.read(record) for record in self.store.newest(self.name, until, count)]

    @property
    def forgotten(self) -> int:
        """The last time that retention has removed a record about. Negative if there is none."""
        return self.store.forgotten(self.name)
