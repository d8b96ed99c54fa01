"""Each thing that leaves a plant: what it is made from, how often it may go, and its noise.

The sizes here are the ones that the code uses. `docs/privacy.md` shows the same table, and a test
keeps the two alike. A value's *readers* see it only within a sum, unless the table says otherwise.

A plant's *error* below is the RMSE of its forecast without any signal, for rows of the same kind.
A plain federation takes the latest such errors, and a guarded one those of the fit.
So nobody can change the size of its noise by choosing its signals.
"""

from dataclasses import dataclass

from sumcast.config.federation import DEFAULT_VEIL
from sumcast.protocol.kinds import Kind


@dataclass(frozen=True)
class NoiseTerm:
    """One kind of noise. `size` is its standard deviation, or a jitter's largest value."""

    name: str
    size: float
    of: str
    """What `size` is a share of."""
    answers: str
    """What a coordinator, or a plant that colludes with it, could do without it."""


DITHER = NoiseTerm(
    "dither",
    0.05,  # It adds an eighth of a percent to that error.
    "the row's error, or as `dither` in the signed file or the policy asks",
    "Solve the horizons of a sum of forecasts for the last measurements",
)
REHEARSAL_DITHER = NoiseTerm(
    "rehearsal dither",
    0.3,  # A rehearsal is never published, so it can bear more.
    "the row's error, in place of dither",
    "The same, over the whole history at once",
)
REPEAT_DITHER = NoiseTerm(
    "repeat dither",
    0.1,
    "the row's error, where several days or gates sum one interval again",
    "Subtract two sums of one interval that differ by one plant, or by one plant's news",
)
GAP_NOISE = NoiseTerm(
    "gap noise",
    0.1,  # About what an estimate misses by, at the least.
    "capacity or clear sky, or the plant's largest error if that is more",
    "Ask for times that only one plant has measured, and guess the others' estimates",
)
STALE_NOISE = NoiseTerm(
    "stale noise",
    0.1,
    "capacity or clear sky, reached as the last measurement grows some hours old",
    "Ask early, when only one plant has its last measurement, and guess the others' forecasts",
)
BLUR = NoiseTerm(
    "blur",
    0.1,
    "capacity or clear sky, on the measurements that a day-ahead forecast follows",
    "Sum day-ahead forecasts over other plants than the measurements, and subtract",
)
VEIL = NoiseTerm(
    "veil",
    DEFAULT_VEIL,
    "capacity or clear sky, unless the federation sets `veil`",
    "Choose coefficients that make a signal one plant's series, or put a spike in the moments",
)
ECHO = NoiseTerm(
    "echo",
    0.07,
    "the row's error, in step with the veil on the last measurement",
    "Send a signal whose pull brings minus that veil into the forecast, and cancel the two",
)
VARIANCE_JITTER = NoiseTerm(
    "variance jitter",
    0.2,
    "the variance, at most, evenly either way",
    "Ask two fits an interval apart, whose variances differ by that interval's squared error",
)
ROOM_JITTER = NoiseTerm(
    "room jitter",
    0.5,
    "the room, at most, evenly and only downwards",
    "Read a forecast that is near zero or capacity from the room that it leaves",
)


@dataclass(frozen=True)
class Disclosed:
    """One thing that leaves."""

    what: str
    kind: Kind | None
    """The sum that it goes into as secret shares. None if it is sent as it is."""
    made_from: str
    readers: str
    how_often: str
    plain: tuple[NoiseTerm, ...] = ()
    """Its noise in a plain federation."""
    guarded: tuple[NoiseTerm, ...] | None = ()
    """Its noise in a guarded one. None if it does not leave there."""


_BY_CELL = "The coordinator, as a sum over the cell"


TABLE = (
    Disclosed(
        "Count",
        Kind.COUNT,
        "Whether each interval has a measurement that passed the quality checks, divided by the "
        "number of its owner's plants in the cell",
        _BY_CELL,
        "Once for each interval",
    ),
    Disclosed(
        "Measurement",
        Kind.MEASUREMENT,
        "The exact output, with the pipeline's estimate in each gap. Noise is only on estimates. "
        "If plain, zero in the intervals that the coordinator does not ask for",
        _BY_CELL,
        "Once for each interval",
        guarded=(GAP_NOISE,),
    ),
    Disclosed(
        "Intraday forecast",
        Kind.BASE,
        "The pipeline's forecast, from measurements, weather, bought forecasts, stated limits and "
        "signals. If guarded, the signal's pull is from the veiled series, and cut to one error",
        _BY_CELL,
        "Once for each issue",
        plain=(DITHER,),
        guarded=(DITHER, STALE_NOISE, ECHO, VEIL),
    ),
    Disclosed(
        "Day-ahead forecast",
        Kind.BASE,
        "The same, with the pull cut likewise. Dither and stale noise are only on rows that come "
        "from the last measurements and not from weather or a vendor. If plain, repeat dither is "
        "only on the days after the first, and not on a vendor's forecast that passes unchanged",
        _BY_CELL,
        "Once for each issue",
        plain=(REPEAT_DITHER,),
        guarded=(DITHER, REPEAT_DITHER, STALE_NOISE, BLUR),
    ),
    Disclosed(
        "Variance",
        Kind.BASE,
        "The errors of past forecasts. It is a public constant while the plant is new and, if "
        "guarded, in any other row that may not move",
        _BY_CELL,
        "With each base forecast, under `auto`, `wls` and MinT",
        guarded=(VARIANCE_JITTER,),
    ),
    Disclosed(
        "Room to move",
        Kind.BASE,
        "The plant's error, scaled by its capacity, and cut to the distance from its shared "
        "forecast to its bounds",
        _BY_CELL,
        "With each base forecast, and only if guarded",
        guarded=(ROOM_JITTER,),
    ),
    Disclosed(
        "Rehearsal",
        Kind.REHEARSAL,
        "The same as either forecast, by models that held the time out. If guarded, an intraday "
        "one has no signal",
        _BY_CELL,
        "Once for each past issue",
        plain=(DITHER, REPEAT_DITHER),
        guarded=(REHEARSAL_DITHER, REPEAT_DITHER, STALE_NOISE, BLUR, ECHO),
    ),
    Disclosed(
        "Delta",
        Kind.DELTA,
        "The coordinator's prices with its variance and bounds. Under MinT, its past errors",
        _BY_CELL,
        "Up to `max_rounds` times in a run, and once for MinT",
        guarded=None,
    ),
    Disclosed(
        "Part of a signal",
        Kind.SIGNAL,
        "The coordinator's coefficients times the plant's series. Intraday: its output and its "
        "base model's forecast. Day-ahead: that forecast, its forecast wind speed and, with no "
        "veil, whether it lacks weather",
        "Each other plant of the VAR, as a sum over the VAR",
        "Once for each issue",
        guarded=(VEIL,),
    ),
    Disclosed(
        "Series in the moments",
        Kind.MOMENTS,
        "The same series over a block, centred. Day-ahead also the plant's errors. If plain, zeros "
        "unless it measured over half of the block",
        "Any plant of the block that the coordinator names as holder, and the coordinator. They "
        "get the products of all the VAR's series with each other and themselves, over the block",
        "One set of values for each block. If plain, it may go to several committees",
        guarded=(VEIL,),
    ),
    Disclosed(
        "Hello and readiness",
        None,
        "Settings and records: the signed file that it holds, its open runs, newest issues, held "
        "blocks and abilities, how many series it brings to each VAR, and whether it allows a "
        "signal for each horizon",
        "The coordinator",
        "At each connection, and at each fit",
    ),
    Disclosed(
        "Daily keys",
        None,
        "The public halves of three random keys, their days by its clock, its certificate and a "
        "signature",
        "The coordinator, and each plant that it exchanges seals with",
        "At each connection, and once a day",
    ),
    Disclosed(
        "Conditions",
        None,
        "Its `min_plants`, digests of the request and of its deputies, and for whom its part of a "
        "signal is not zero",
        "The coordinator, the members of the committee and their deputies",
        "With each share",
    ),
    Disclosed(
        "Receipt or refusal",
        None,
        "That a request was done, or the name of the rule that it broke, or `internal` after a "
        "fault. The reason stays in the plant's log. Nothing hides how long a reply takes",
        "The coordinator",
        "For each request",
    ),
    Disclosed(
        "Result of a check",
        None,
        "Whether the answers to its signal agreed and which were outvoted, or whether a block can "
        "be true. Unless guarded, also whether its signal was too large to be true",
        "The coordinator",
        "For each signal or block that is delivered to it",
    ),
    Disclosed(
        "A member's answer",
        None,
        "Its shares of all the senders' values, combined. If guarded, first a tag for each other "
        "member that confirms the senders. For a lone share, only whether its seal fits",
        "The reader of that sum",
        "For one set of plants in each sum. Each round of deltas is another sum",
    ),
    Disclosed(
        "A deputy's subtotal",
        None,
        "Its shares of its team's values, added up",
        "Its member",
        "Whenever it is asked",
    ),
    Disclosed(
        "A holder's answer",
        None,
        "The moments of the blocks that it holds",
        "The coordinator",
        "Whenever it is asked",
    ),
    Disclosed(
        "Queries",
        None,
        "Its address and credentials and, to a weather service, its location",
        "The data sources that the plant itself names",
        "At each fetch. They are not in the ledger",
    ),
    Disclosed(
        "Delivery",
        None,
        "Its own finished forecasts. `best_mw` goes only to a destination with `best_forecast`",
        "Wherever its owner's `[[deliver]]` says",
        "At each issue",
    ),
)
