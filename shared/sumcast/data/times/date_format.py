"""The `date_format` key: an order of day and month, or a format that the grammar lacks."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from sumcast.core.errors import InputError
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.times.grammar import is_stamp
from sumcast.data.times.stamps import ORDERS, parse_stamps


def order_in(pattern: str) -> str | None:
    """The order of day, month and year in a pattern such as %d/%m/%Y or MM/DD/YYYY."""
    text = pattern.lower()
    if spelt := re.fullmatch(r"(d)ay.?first|(m)onth.?first", text):
        return "dmy" if spelt[1] else "mdy"
    letters = re.findall(r"%-?([dembyY])", pattern) or re.findall(r"([dmytj])\1*", text)
    # %e is a day and %b a month. TT and JJ are German for day and year.
    order = "".join(letters[:3]).lower().translate(str.maketrans("ebtj", "dmdy"))
    return order if order in ORDERS else None


class DateFormat:
    """Recognises a source's times. With no pattern, it knows just the usual forms."""

    def __init__(self, pattern: str | None) -> None:
        self.order = order_in(pattern) if pattern else None
        self._exotic = None
        if pattern and "%" in pattern and not self._is_ordinary(pattern):
            self._exotic = pattern
        elif pattern and not self.order:
            raise InputError(
                f"{setting('date_format')} is {quoted(pattern)}. Write it like '%d/%m/%Y %H:%M'."
            )

    def is_stamp(self, cell: str) -> bool:
        """Whether a cell is a time, in this format or a usual one."""
        return is_stamp(cell) or bool(self._exotic and self._strptime([cell]).notna()[0])

    def rewrite(self, cells: pa.Array) -> pa.Array:
        """Put the cells that only this format explains into ISO 8601."""
        if not self._exotic:
            return cells
        texts = cells.to_pandas()
        times = self._strptime(texts)
        iso = np.datetime_as_string(times.tz_localize(None).to_numpy(), "s").astype(object)
        iso += "Z" if re.search("%[zZ]", self._exotic) else ""
        return pa.array(np.where(times.isna(), texts, iso), pa.string())

    def _strptime(self, texts: "list[str] | pd.Series[str]") -> pd.DatetimeIndex:
        try:
            times = pd.to_datetime(texts, format=self._exotic, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f"{setting('date_format')} is not a valid format: {error}.") from None
        return pd.DatetimeIndex(times)

    def _is_ordinary(self, pattern: str) -> bool:
        """Whether the grammar reads this format too. It is faster, and forgives small slips."""
        probe = datetime.fromisoformat("2031-11-23T00:00Z")
        text = probe.strftime(pattern)
        try:
            stamps = parse_stamps(Shapes(pa.array([text])), self.order)
        except CellError:
            return False
        return bool(self.order and stamps.found[0] and stamps.wall[0] == probe.timestamp())
