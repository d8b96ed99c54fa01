"""The rules that differ between a plain federation and a guarded one.

A plain federation trusts its coordinator to follow the protocol. A guarded one does not, so it
takes away each choice of the coordinator's that is known to leak. The signed file says which it is,
and `mode_of` is where the protocol reads that. All other code asks for one of the rules by name.

The guard also changes the values that a plant shares. Those changes are in
`sumcast_agent.egress.disclosure`.
"""

from dataclasses import dataclass

from sumcast.config.federation import Federation
from sumcast.core.grid import DAY

LONGEST_REFIT = 30 * DAY
"""The longest that a guarded coordinator lets one fit serve."""
OLDEST_FIT = 45 * DAY
"""The oldest fit that a guarded plant shares from. It leaves 15 days to mend a failed refit."""


@dataclass(frozen=True)
class Mode:
    """Each default is the plain rule. Its comment says what a coordinator could do without it."""

    confirms_senders: bool = False
    """Members confirm the set of senders to each other before any of them answers. Otherwise half
    of a committee could be told one set and half another, and a colluder would complete both."""
    hides_by_kind_and_size: bool = False
    """A sum by cell keeps the rules in `sumcast.config.hiding`. Otherwise the coordinator could sum
    a plant with a few of its choice that are small, or dark at night."""
    one_shot: bool = False
    """Plants offer room to move, and no deltas are summed. Chosen prices reveal a forecast."""
    links_measurement_to_forecast: bool = False
    """An intraday forecast covers the same plants as the measurement before it. Otherwise the
    difference between the two sums is close to the output of a plant that was left out."""
    rehearsal_excludes_issue: bool = False
    """A plant shares either a held-out forecast or a real one for a given issue time. The
    difference between the two would show what it learnt in between."""
    one_committee_for_a_block: bool = False
    """A block of moments is opened by one committee, from one set of shares. A colluder that could
    change its own series would read another part of everyone else's each time."""
    veils_series: bool = False
    """A series in a VAR carries stored noise. Chosen coefficients can single one series out."""
    masks_measurements: bool = True
    """The coordinator says which intervals it wants, and plants add zero to the others. It could
    ask for intervals that only one plant has measured."""
    reports_size_of_signal: bool = True
    """A plant tells the coordinator when it drops a signal for being too large. With chosen
    coefficients, that would say whether one neighbour's series is above a chosen level."""
    accepts_unrecorded_scale: bool = True
    """A claim of format 1, which did not record its scale, may be repeated. The same values at two
    scales would be two equations."""
    limits_age_of_fit: bool = False
    """A fit is not in the future, and is within `OLDEST_FIT` of the times that it serves. One from
    before a plant had data gives values that anyone knows."""
    reconnects_for_new_file: bool = False
    """An agent hangs up to take up a newer signed file of this mode as soon as it is installed.
    Otherwise the coordinator could keep it on the old file, by never ending the connection."""
    least_training_days: int = 0
    """A plant's models learn from at least this many days of measurements, or from none. A fit on
    a few measurements repeats them."""


PLAIN = Mode()
GUARDED = Mode(
    confirms_senders=True,
    hides_by_kind_and_size=True,
    one_shot=True,
    links_measurement_to_forecast=True,
    rehearsal_excludes_issue=True,
    one_committee_for_a_block=True,
    veils_series=True,
    masks_measurements=False,
    reports_size_of_signal=False,
    accepts_unrecorded_scale=False,
    limits_age_of_fit=True,
    reconnects_for_new_file=True,
    least_training_days=7,
)


def mode_of(federation: Federation) -> Mode:
    """The rules that the signed file asks for."""
    return GUARDED if federation.guarded else PLAIN
