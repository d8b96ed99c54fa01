"""How far each once-only sum has come. A stage is stored before the next is asked for.

After a crash the same request is repeated from the last stored stage, which plants accept.
"""

from dataclasses import dataclass, field

from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import Kind
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Record, Store


@dataclass(frozen=True, kw_only=True, eq=False)
class Asked(Stored):
    """The committee is chosen, and plants may have shared."""

    topic: bytes
    fit: int | None = None
    """The time of the models asked for, which a repeat must keep. Format 1 did not record it."""
    stage: str = "asked"


@dataclass(frozen=True, kw_only=True, eq=False)
class Fixed(Stored):
    """The set of plants is chosen, and members may have answered."""

    relay: bytes
    stage: str = "fixed"


@dataclass(frozen=True, kw_only=True, eq=False)
class Opened(Stored):
    """The sum is over, whether or not it gave a result."""

    cells: list[list[str]] = field(default_factory=list)
    """The plants that members were asked to add up."""
    committee: list[str] | None = None
    """None if no plant was asked. Format 1 did not record it."""
    sum: Floats | None = None
    """Shape (cells, ...). None if the committee failed, or the result went to plants."""
    min_plants: Floats | None = None
    """For each cell, the most that any plant in its sum asks for."""
    without: list[str] = field(default_factory=list)
    """For a signal: the plants that were there and got none."""
    stage: str = "opened"


Stage = Asked | Fixed | Opened
_STAGES: dict[str, type[Stage]] = {kind.stage: kind for kind in (Asked, Fixed, Opened)}


def stages(store: Store, kind: Kind, product: str = "", scope: str = "") -> Shelf[Stage]:
    """The sums of one kind."""
    return Shelf(store, f"sums/{kind.label}/{product}/{scope}", _read)


def _read(record: Record) -> Stage:
    return _STAGES[record.note["stage"]].from_record(record)
