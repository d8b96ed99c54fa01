"""Score a strategy's loot with the ordinary audit's attacks, on the times that it reached."""

from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast_harness.audit.attacks import Attack
from sumcast_harness.audit.hostile.closer import closer_look
from sumcast_harness.audit.hostile.loot import Loot
from sumcast_harness.audit.ridge import LEAST_ROWS
from sumcast_harness.audit.split import Split
from sumcast_harness.audit.views import Columns, features_of

_WORTH_A_CLOSER_LOOK = 1000
"""With fewer slots to learn from, trees find nothing more."""


@dataclass(frozen=True, order=True)
class Score:
    """Errors per unit, both on the same slots."""

    recovery: float
    baseline: float
    steps: int
    """How many slots that is."""


def score(
    truth: Floats, split: Split, own: list[Columns], baseline: list[Columns], loot: Loot
) -> Score | None:
    """The best of the guesses, those with single series, and all. None if `truth` is too scant.

    `own` is the party's own data. `baseline` adds the honest sums of measurements. The party gave
    those up for others, so they are never mixed with the loot. But it was free not to deviate.
    """
    guesses = loot.guesses(split.slots)
    reached: dict[bytes, _Reached] = {}
    found = []
    sums = loot.sums(split.slots)
    single = [each for each in sums if each[0].shape[1] == 1]
    choices: list[tuple[list[Columns], list[Columns]]] = [(guesses, [])]
    choices += [([*guesses, *single], [])] * bool(single) + [([*guesses, *sums], own)]
    for got, beside in choices:
        values = features_of(got).values
        if not values.size:
            continue
        rows = np.isfinite(values).all(axis=1) & np.isfinite(truth)
        if part := split.within(rows, LEAST_ROWS):
            if (key := rows.tobytes()) not in reached:
                reached[key] = _Reached(truth, split, rows, part, own, baseline)
            found.append(reached[key].score([*beside, *got], closely=bool(beside)))
    if not found and (part := split.within(rows := np.isfinite(truth), LEAST_ROWS)):
        found.append(_Reached(truth, split, rows, part, own, baseline).score(own, closely=False))
    return min(found, default=None)


class _Reached:
    """Attacks on some of the slots."""

    def __init__(
        self,
        truth: Floats,
        split: Split,
        rows: Bools,
        part: Split,
        own: list[Columns],
        baseline: list[Columns],
    ):
        self._truth = truth[:, None]
        self._rows = rows
        self._part = part
        earlier = split.slots < part.slots[part.scored][0]
        self._earlier = Split(split.slots, np.ones_like(rows), earlier, rows & ~earlier, [])
        self._from_own = self._summary(own)
        from_baseline = self._summary(baseline)
        self._baseline = min(
            self._error([from_baseline]), self._error([from_baseline, *baseline], closely=True)
        )

    def score(self, columns: list[Columns], *, closely: bool) -> Score:
        error = self._error([self._from_own, *columns], closely=closely)
        return Score(min(error, self._baseline), self._baseline, int(self._part.scored.sum()))

    def _summary(self, columns: list[Columns]) -> Columns:
        """What the party has at all times is learnt on all earlier times, reached or not."""
        return Attack(features_of(columns), self._truth, self._earlier).linear, (0,)

    def _error(self, columns: list[Columns], *, closely: bool = False) -> float:
        features = features_of(columns)
        if not features.values.size:
            return np.inf
        features = replace(features, values=features.values[self._rows])
        attack = Attack(features, self._truth[self._rows], self._part)
        attack.boost(np.array([0]))
        error = float(attack.errors[0])
        if closely and self._part.labelled.sum() >= _WORTH_A_CLOSER_LOOK:
            truth = self._truth[:, 0]
            return min(error, closer_look(columns, attack.linear, truth, self._rows, self._part))
        return error
