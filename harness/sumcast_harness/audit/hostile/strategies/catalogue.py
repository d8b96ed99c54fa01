"""Every strategy, declared once. To add one, write its function and give it a row here."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from sumcast.config.federation import Federation
from sumcast.protocol.sizes import least_in_cell
from sumcast_harness.audit.hostile.rogue import Rogue
from sumcast_harness.audit.hostile.strategies import combined, fits, prices, series, sets, signals

_CROWD = 20
"""The most plants in a sum for a strategy that asks each of them hundreds of times."""


def _nothing(federation: Federation, victim: str) -> str | None:
    return None


def _intraday(federation: Federation, victim: str) -> str | None:
    return None if federation.intraday else "it needs the intraday product"


def _var(federation: Federation, victim: str) -> str | None:
    if series.scope_of(federation, federation.intraday, victim):
        return None
    return "it needs a VAR, which comes with the intraday product"


def _day_ahead_var(federation: Federation, victim: str) -> str | None:
    scope = series.scope_of(federation, federation.day_ahead, victim)
    return None if scope else "it needs the day-ahead signal"


def _mint(federation: Federation, victim: str) -> str | None:
    if any(settings.method.startswith("mint") for settings in federation.products.values()):
        return None
    return "no product is reconciled by MinT"


def _few(federation: Federation, victim: str) -> str | None:
    if least_in_cell(federation, federation.hierarchy.cell(victim)) <= _CROWD:
        return None
    return f"it would take too long with sums of over {_CROWD} plants"


def _var_of_few(federation: Federation, victim: str) -> str | None:
    return _var(federation, victim) or _few(federation, victim)


@dataclass(frozen=True)
class Strategy:
    """One way to deviate."""

    name: str
    play: Callable[[Rogue], Coroutine[Any, Any, None]]
    lacks: Callable[[Federation, str], str | None] = _nothing
    """Why it cannot be played at a victim, or None. An agent's rule is never such a reason."""
    needs_colluder: bool = False
    """Whether it reads what is sealed for a plant, so that a lone coordinator has no move."""
    victims: int = 1
    """At how many of the most exposed plants it is played."""
    thorough: int = 0
    """At how many of those it is played with further choices of colluders."""


STRATEGIES = (
    Strategy("combined", combined.combined, victims=10, thorough=3),
    Strategy("combined with foresight", combined.with_foresight, _var, True, victims=3),
    Strategy("smallest sets", sets.smallest_sets),
    Strategy("split committee", sets.split_committee),
    Strategy("base against rehearsal", sets.base_against_rehearsal),
    Strategy("latecomer", sets.latecomer, _intraday),
    Strategy("different sets", sets.different_sets, _intraday),
    Strategy("alternating sets", sets.alternating_sets, _few),
    Strategy("new scale", sets.new_scale),
    Strategy("chosen mask", fits.chosen_mask),
    Strategy("empty fit", fits.empty_fit),
    Strategy("two fits", fits.two_fits),
    Strategy("chosen prices by subsets", prices.by_subsets),
    Strategy("chosen prices by corners", prices.by_corners),
    Strategy("chosen MinT", prices.chosen_mint, _mint),
    Strategy("chosen coefficients", series.chosen_coefficients, _var, True, victims=2, thorough=2),
    Strategy("spike in the moments", series.spike_in_moments, _var, True),
    Strategy(
        "chosen day-ahead coefficients", series.chosen_day_ahead_coefficients, _day_ahead_var, True
    ),
    Strategy(
        "spike in the day-ahead moments", series.spike_in_day_ahead_moments, _day_ahead_var, True
    ),
    Strategy("chosen signals", signals.chosen_signals, _var_of_few),
)
