"""Turn a column of times, as text, into clock readings and UTC offsets."""

from dataclasses import dataclass, field, replace

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import AmbiguousError, CellError, quoted, setting
from sumcast.data.times.grammar import Form, forms, month_named
from sumcast.data.times.zones import abbreviation_offsets

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_EPOCH = 25569
"""Excel's number for 1 January 1970."""


@dataclass(frozen=True)
class Stamps:
    """Times as they are written, one for each row."""

    found: Bools
    """False where a cell is no time at all."""
    wall: Ints
    """What the clock read, in seconds since its own 1970."""
    offsets: Floats
    """Seconds ahead of UTC. NaN where the cell does not say."""
    zones: set[str] = field(default_factory=set)
    """Names of zones in the cells that give no offset, such as CET/CEST."""
    order: str | None = None
    """A key of `ORDERS`, if any date needed one."""
    ends: "Stamps | None" = None
    """The ends, if the cells are intervals."""


def counted_stamps(numbers: Floats) -> Stamps:
    """Read Excel's day numbers, or Unix time in seconds down to nanoseconds."""
    # From about 1950 to 2200 the ranges of these counts do not overlap, so size tells them apart.
    excel = (numbers > 20_000) & (numbers < 80_000)
    seconds = np.where(excel, (numbers - _EXCEL_EPOCH) * DAY, np.nan)
    for scale in (1, 1e3, 1e6, 1e9):
        unix = (numbers >= 3e8 * scale) & (numbers < 7e9 * scale)
        seconds[unix] = numbers[unix] / scale
    wall = np.rint(np.nan_to_num(seconds)).astype(np.int64)
    return Stamps(np.isfinite(seconds), wall, np.where(excel, np.nan, 0.0))


def parse_stamps(column: Shapes, order: str | None, hint: str | None = None) -> Stamps:
    """Read times or intervals. Dates follow `order`, or else their own evidence, or else `hint`."""
    groups = [(found, rows) for shape, rows in column if (found := forms(shape))]
    starts = _Fields(column, [(found[0], rows) for found, rows in groups])
    order = (order or starts.order(hint)) if starts.needs_order.any() else None
    stamps = starts.stamps(order)
    if intervals := [(_completed(*found), rows) for found, rows in groups if len(found) == 2]:
        ends = _Fields(column, intervals).stamps(order)
        for found, rows in groups:
            if len(found) == 2 and "year" not in found[1].digits:
                # An end well before its start is on the next day. An hour may be a clock change.
                ends.wall[rows] += DAY * (ends.wall[rows] < stamps.wall[rows] - HOUR)
        offsets = np.where(np.isnan(stamps.offsets) & ends.found, ends.offsets, stamps.offsets)
        return replace(stamps, offsets=offsets, zones=stamps.zones | ends.zones, ends=ends)
    return _false_offsets_as_ends(stamps)


def _false_offsets_as_ends(stamps: Stamps) -> Stamps:
    """In "10:00-10:15" the second part only looks like an offset: it moves with the clock."""
    if (stamps.offsets < 0).any() and len(np.unique(stamps.offsets[stamps.found])) > 1:
        lengths = np.nan_to_num(-stamps.offsets - stamps.wall).astype(np.int64) % DAY
        if np.mean(lengths[stamps.found] == np.median(lengths[stamps.found])) > 0.6:
            stamps = replace(stamps, offsets=np.full(len(lengths), np.nan))
            return replace(stamps, ends=replace(stamps, wall=stamps.wall + lengths))
    return stamps


def _completed(start: Form, end: Form) -> Form:
    """The end of an interval, with the start's date if it has none."""
    if "year" in end.digits:
        return end
    date = ("year", "month", "day", "first", "second", "name", "mark")
    return Form(
        {name: span for name, span in start.digits.items() if name in date} | end.digits,
        {name: word for name, word in start.words.items() if name in date} | end.words,
    )


class _Fields:
    """The numbers in a column of times, before the order of day and month is settled."""

    def __init__(self, column: Shapes, groups: list[tuple[Form, Ints]]) -> None:
        self.column = column
        self.found = np.zeros(len(column), dtype=bool)
        self.bad_clock = np.zeros(len(column), dtype=bool)
        # A date like 03/04/24 is stored day first, and `_days` swaps it for other orders.
        self.needs_order = np.zeros(len(column), dtype=bool)
        self.year, self.month, self.day, self.clock = np.zeros((4, len(column)), dtype=np.int32)
        self.offsets = np.full(len(column), np.nan)
        self.separators = {form.words["mark"] for form, _ in groups if "mark" in form.words}
        names = {form.words["zone"] for form, _ in groups if "zone" in form.words}
        self.named_offsets = abbreviation_offsets(names)
        self.zones = names - set(self.named_offsets)
        for form, rows in groups:
            self._read(form, rows)

    def _read(self, form: Form, rows: Ints) -> None:
        def get(name: str) -> Ints:
            """A field of each row, or 0 if the form lacks it."""
            return self.column.number(rows, *form.digits.get(name, (0, 0)))

        self.found[rows] = True
        undecided = "first" in form.digits
        self.needs_order[rows] = undecided
        self.year[rows] = get("year")
        self.day[rows] = get("first" if undecided else "day")
        name = form.words.get("name")
        self.month[rows] = month_named(name) if name else get("second" if undecided else "month")
        hour = get("hour")
        minute = get("minute")
        second = get("sec")
        bad = (minute > 59) | (second > 60)
        if half := form.words.get("half"):
            bad |= (hour > 12) & (half == "A") | (hour > 23)
            hour = hour % 12 + 12 * (half == "P")
        clock = hour * HOUR + minute * 60 + second + (get("tenth") >= 5)
        self.clock[rows] = clock
        self.bad_clock[rows] = bad | (clock > DAY)
        if sign := form.words.get("sign"):
            size = get("hours") * HOUR + get("minutes") * 60
            self.offsets[rows] = size if sign == "+" else -size
        elif (zone := form.words.get("zone")) in self.named_offsets:
            self.offsets[rows] = self.named_offsets[zone]

    def _days(self, order: str | None) -> tuple[Ints, Bools]:
        """Days since 1970, and which rows hold an impossible date."""
        year, month, day = self.year, self.month, self.day
        if order == "mdy":
            month, day = (
                np.where(self.needs_order, day, month),
                np.where(self.needs_order, month, day),
            )
        elif order == "ymd":
            year, day = np.where(self.needs_order, day, year), np.where(self.needs_order, year, day)
        year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
        months = (year - 1970) * 12 + month - 1
        # The first day of every month in the range, and of one more to give the last its length.
        least = months.min()
        firsts = np.arange(least, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
        days = firsts[months - least] + day - 1
        wrong = (month < 1) | (month > 12) | (day < 1) | (days >= firsts[months - least + 1])
        return days, wrong & self.found

    def order(self, hint: str | None) -> str:
        """The one order in which the dates exist, and run on through midnight if they cross it."""
        orders = ["dmy", "mdy"] + (["ymd"] if self.year[self.needs_order].max() < 32 else [])
        readings = {order: self._days(order) for order in orders}
        faults = {order: int(wrong.sum()) for order, (_, wrong) in readings.items()}
        orders = [order for order in orders if faults[order] == min(faults.values())]
        if hint in orders:
            return hint
        # If no order fits all dates, `stamps` names the first that is impossible in the best.
        if faults[orders[0]] or (self.separators == {"."} and "dmy" in orders):
            return orders[0]
        days = {order: readings[order][0][self.found] for order in orders}
        clock = self.clock[self.found]
        if len(np.unique(clock)) > 1:
            # Rows that cross midnight are hours apart in one order and weeks in the others.
            leaps = {o: (np.abs(np.diff(days[o] * DAY + clock)) >= DAY).sum() for o in orders}
            orders = [order for order in orders if leaps[order] == min(leaps.values())]
        if len(orders) > 1 and "-" not in self.separators:
            orders = [order for order in orders if order != "ymd"]
        if all(np.array_equal(days[order], days[orders[0]]) for order in orders):
            # Dates like 01/01 read alike in each order, and so prove none to other files.
            return orders[0] if len(orders) == 1 else "either"
        row = int(np.argmax(self.needs_order & (readings[orders[0]][0] != readings[orders[-1]][0])))
        patterns = ("/".join("%" + letter for letter in o).replace("y", "Y") for o in orders)
        raise AmbiguousError(
            f"the date {quoted(self.column.text(row))} could be "
            f"{' or '.join(ORDERS[order] for order in orders)}. "
            f"Set {setting('date_format')} to {' or '.join(map(repr, patterns))}.",
            row,
        )

    def stamps(self, order: str | None) -> Stamps:
        """The times in that order. An impossible one is refused."""
        days, wrong = self._days(order)
        if (wrong := wrong | self.bad_clock).any():
            row = int(np.argmax(wrong))
            cell = self.column.text(row)
            how = f", read {ORDERS[order]}" if self.needs_order[row] and order in ORDERS else ""
            raise CellError(
                f"{quoted(cell)} is not a possible date and time{how}. "
                f"Correct it, or set {setting('date_format')}.",
                row,
            )
        order = order if order in ORDERS else None
        return Stamps(self.found, days * DAY + self.clock, self.offsets, self.zones, order)
