"""The result of a refit."""

from dataclasses import dataclass, field

from sumcast.node.model import NodeModel
from sumcast_coordinator.known.past_errors import PastForecasts
from sumcast_coordinator.known.scenarios import CellScenarios
from sumcast_coordinator.known.var import DayAheadVar, Var


@dataclass(frozen=True)
class Fit:
    """The coordinator's models as of the time `at`, for issues up to `until`."""

    at: int
    until: int
    models: dict[str, NodeModel]
    """By group."""
    past: dict[str, PastForecasts] = field(default_factory=dict)
    """By product, for those that need it."""
    vars: list[Var] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    var_notes: dict[str, list[str]] = field(default_factory=dict)
    """By product, those that concern only its signal."""
    day_ahead_vars: list[DayAheadVar] = field(default_factory=list)
    scenarios: dict[str, CellScenarios] = field(default_factory=dict)
    """By product, for those that have any."""
