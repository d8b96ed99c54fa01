"""Times that are counted from another: a run's leads, and a day's settlement periods."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.data.cells.names import words
from sumcast.data.errors import AmbiguousError, CellError, quoted, setting
from sumcast.data.table.days import PERIOD_MINUTES

_LEAD_UNITS = {r"\b(min\w*)\b": 60, r"\b(s|secs?|seconds?)\b": 1, r"\b(d|days?)\b": DAY}
_LONGEST_LEAD = 400 * DAY
_MOST_DIFFERENT = 100_000


@dataclass(frozen=True)
class Elapsed:
    """How long after its written time each row starts."""

    found: Bools
    seconds: Ints
    period: int = 0
    """For settlement periods, the seconds that each lasts. They count from local midnight."""


def parse_leads(cells: pa.Array, heading: str) -> Elapsed:
    """Leads like 6, "+6h", "06:00" or "PT6H". A bare number is hours, unless its heading says."""
    unit = next((s for name, s in _LEAD_UNITS.items() if re.search(name, words(heading))), HOUR)
    encoded = _encoded(cells, "leads")
    seconds = np.array([_lead(text, unit) for text in encoded.dictionary.to_pylist()])
    seconds = seconds[encoded.indices.to_numpy()]
    if (far := np.abs(seconds) > _LONGEST_LEAD).any():
        row = int(np.argmax(far))
        raise CellError(
            f"the lead {quoted(cells[row].as_py())} is over a year. "
            "If leads are not in hours, put their unit in the heading, like 'lead (s)'.",
            row,
        )
    return _elapsed(seconds)


def parse_periods(
    cells: pa.Array, heading: str, days: Ints, dated: Bools, stated: int | None, hint: int | None
) -> Elapsed:
    """Periods numbered from 1. They last the `stated` seconds, or as long as their number shows.

    `hint` is their length in the source's other files.
    """
    encoded = _encoded(cells, "periods")
    matches = (re.fullmatch(r"(\d{1,4})([.,]0)?", text) for text in encoded.dictionary.to_pylist())
    numbers = np.array([float(found[1]) if found else np.nan for found in matches])
    numbers = np.where(dated, numbers[encoded.indices.to_numpy()], np.nan)
    if (numbers == 0).any():
        raise CellError("periods are numbered from 1, not 0. Add 1.", int(np.argmax(numbers == 0)))
    most = int(np.nanmax(numbers, initial=0))
    # One day may still be growing: at noon its 48 quarter-hours look like half-hours.
    half_hours = 46 <= most <= 50 and re.search("settlement|trading", words(heading))
    whole_day = half_hours or len(np.unique(days[np.isfinite(numbers)])) > 1
    period = stated or (60 * PERIOD_MINUTES.get(most, 0) if whole_day else 0) or hint
    if not period and most:
        raise AmbiguousError(
            f"the periods run to {most}, which does not show how long they last. "
            f"Set {setting('interval')}.",
            int(np.nanargmax(numbers)),
        )
    period = period or HOUR
    return _elapsed((numbers - 1) * period, period)


def _elapsed(seconds: Floats, period: int = 0) -> Elapsed:
    return Elapsed(np.isfinite(seconds), np.rint(np.nan_to_num(seconds)).astype(np.int64), period)


def _encoded(cells: pa.Array, what: str) -> pa.DictionaryArray:
    """The different cells, which are few enough to read one by one."""
    encoded = cells.dictionary_encode()
    if len(encoded.dictionary) > _MOST_DIFFERENT:
        raise CellError(f"there are over {_MOST_DIFFERENT:,} different {what}. Check the column.")
    return encoded


def _lead(text: str, unit: int) -> float:
    """Seconds, or NaN."""
    if number := re.fullmatch(r"[fFtT]?([-+]?\d{1,20}([.,]\d{1,20})?)", text):
        return float(number[1].replace(",", ".")) * unit
    if clock := re.fullmatch(r"\+?(\d{1,4}):([0-5]\d)(:00)?", text):
        return int(clock[1]) * HOUR + int(clock[2]) * 60
    if not re.fullmatch(r"[-+]?(P[\dDTHMS]{2,20}|\d{1,6} ?[a-zA-Z][\w :]{0,30})", text):
        return np.nan
    try:
        spelt = text if "P" in text else re.sub(r"d\b", "D", text.lower())
        return float(pd.Timedelta(spelt).total_seconds())
    except (ValueError, OverflowError):
        return np.nan
