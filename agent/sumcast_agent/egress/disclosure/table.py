"""Each thing that leaves a plant: what it is made from, how often it may go, and its noise.

The sizes here are the ones that the code uses. `docs/privacy.md` shows the same table, and a test
keeps the two alike. A value's *readers* see it only within a sum, unless the table says otherwise.

A plant's *error* below is the RMSE of its forecast without any signal, for rows of the same kind.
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
    "the row's error, unless the federation or the policy fixes `dither`",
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
_FOLLOWS_OUTPUT = (STALE_NOISE, ECHO, BLUR, REPEAT_DITHER)

TABLE = (
    Disclosed(
        "Count",
        Kind.COUNT,
        "Whether each interval has a measurement that passed the quality checks",
        _BY_CELL,
        "Once for each interval",
    ),
    Disclosed(
        "Measurement",
        Kind.MEASUREMENT,
        "The exact output, with the pipeline's estimate in each gap. Noise is only on estimates",
        _BY_CELL,
        "Once for each interval",
        guarded=(GAP_NOISE,),
    ),
    Disclosed(
        "Base forecast",
        Kind.BASE,
        "The pipeline's forecast, from measurements, weather, bought forecasts, stated limits and "
        "signals. Day-ahead rows from weather or a vendor have no dither, echo or stale noise",
        _BY_CELL,
        "Once for each issue",
        plain=(DITHER, REPEAT_DITHER),
        guarded=(DITHER, VEIL, *_FOLLOWS_OUTPUT),
    ),
    Disclosed(
        "Variance",
        Kind.BASE,
        "The errors of past forecasts, and whether the plant is new or, if guarded, stopped",
        _BY_CELL,
        "With each base forecast, under `auto`, `wls` and MinT",
        guarded=(VARIANCE_JITTER,),
    ),
    Disclosed(
        "Room to move",
        Kind.BASE,
        "The plant's error, cut to the distance from its shared forecast to its bounds",
        _BY_CELL,
        "With each base forecast, and only if guarded",
        guarded=(ROOM_JITTER,),
    ),
    Disclosed(
        "Rehearsal",
        Kind.REHEARSAL,
        "The same as a base forecast, by models that held the time out",
        _BY_CELL,
        "Once for each past issue",
        plain=(DITHER, REPEAT_DITHER),
        guarded=(REHEARSAL_DITHER, *_FOLLOWS_OUTPUT),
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
        "The same series over a block, centred. Day-ahead also the plant's errors",
        "The block's holder or the coordinator, as cross-products with the other plants' series",
        "Once for each block",
        guarded=(VEIL,),
    ),
    Disclosed(
        "Hello and readiness",
        None,
        "Settings and records: the signed file that it holds, its open runs, newest issues, held "
        "blocks and abilities, and how many series it brings to each VAR",
        "The coordinator",
        "At each connection, and at each fit",
    ),
    Disclosed(
        "Conditions",
        None,
        "Its `min_plants`, a digest of the request, and whom its part of a signal helps",
        "The members of the committee, and their deputies",
        "With each share",
    ),
    Disclosed(
        "Refusal",
        None,
        "The name of the rule. The reason stays in the plant's log",
        "The coordinator",
        "For each request that breaks a rule",
    ),
    Disclosed(
        "Answers as a member, deputy or holder",
        None,
        "All plants' shares or moments, and nothing more of its own",
        "The reader of that sum",
        "For one set of plants in each sum. A holder answers each round of a VAR's fit",
    ),
    Disclosed(
        "Delivery",
        None,
        "Its own finished forecasts",
        "Wherever its owner's `[[deliver]]` says",
        "At each issue",
    ),
)
