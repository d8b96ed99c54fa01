"""The result of a refit."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sumcast_coordinator.history.groups import GroupPipelines
from sumcast_coordinator.history.past_errors import PastForecasts
from sumcast_coordinator.history.scenarios import CellScenarios
from sumcast_coordinator.history.var import DayAheadVar, Var


class PersistentNote(str):
    """A note that holds for as long as its fit serves. Any other tells of a moment in the refit."""


@dataclass(frozen=True)
class Fit:
    """The coordinator's models as of the time `at`, for issues up to `until`."""

    at: int
    until: int
    pipelines: GroupPipelines
    past: dict[str, PastForecasts] = field(default_factory=dict)
    """By product, for those that need it."""
    vars: list[Var] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    var_notes: dict[str, list[str]] = field(default_factory=dict)
    """By product, those that concern only its signal."""
    day_ahead_vars: list[DayAheadVar] = field(default_factory=list)
    scenarios: dict[str, CellScenarios] = field(default_factory=dict)
    """By product, for those that have any."""
    reported: set[tuple[str, str]] = field(default_factory=set, kw_only=True)
    """Each product with each note that one of its runs has carried."""

    def notes_to_report(self, product: str, notes: Iterable[str]) -> list[str]:
        """Those of the fit's notes that a run should carry, so that a refusal is told only once."""
        new = [
            n for n in notes if isinstance(n, PersistentNote) or (product, n) not in self.reported
        ]
        self.reported.update((product, note) for note in new)
        return new
