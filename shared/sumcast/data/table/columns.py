"""Decide which columns hold the values."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.cells.names import squeezed, without_brackets, words
from sumcast.data.cells.numbers import is_missing, is_number
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import listed, quoted, setting
from sumcast.data.table.layout import TableLayout

_COUNTING = re.compile(r"(unnamed.*|index|id|n[or]|row|record|column \d+)?")
_OUTPUT = re.compile(
    r"power|output|produ|generat|energ|yield|export|feed|leistung|ertrag|erzeug|einspeis|"
    r"puissance|poten|forecast|\bp ?(ac)?\b"
)
_JUST_OUTPUT = re.compile(rf"(active |ac |wirk)?({_OUTPUT.pattern})\w*( output| produced)?")
_NOT_OUTPUT = re.compile(
    r"\b(min|max|minimum|maximum|std\w*|dev|deviation|set ?point|limit|rated|nominal|installed|"
    r"capacity|availab\w+|potential|possible|theoretical|expected|reactive|apparent|factor|dc|"
    r"consum\w+|import\w*|lost|loss\w*|blind\w*|schein\w*|verbrauch|bezug|soll\w*)\b"
)
_AVAILABLE = re.compile(r"avail|verfug|disponib")


def find_column(layout: TableLayout, wanted: str, key: str) -> int:
    """The column that a key names, in full or without its unit."""
    names = layout.names
    # From the strictest to the loosest, so that an exact name is never ambiguous.
    spellings: list[Callable[[int], Sequence[str]]] = [
        lambda c: [names[c]],
        lambda c: [*layout.headings[c], without_brackets(names[c])],
        lambda c: [" ".join(layout.headings[c][:2]), re.sub(r"(?i)[ _][kmg]?wh?$", "", names[c])],
    ]
    for spell in spellings:
        for form in (str.strip, squeezed):
            found = [c for c in range(len(names)) if form(wanted) in map(form, spell(c))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{quoted(wanted)} fits the columns {choices(layout, found)}. "
                    f"Set {setting(key)} to a full name or a place, like 'column 2'."
                )
    if (place := re.fullmatch(r"column (\d{1,6})", wanted)) and 0 < int(place[1]) <= len(names):
        return int(place[1]) - 1
    garbled = (
        "" if "".join(names).isascii() else f" If they are garbled, set {setting('encoding')}."
    )
    cure = f"Set {setting(key)} to one of {choices(layout, range(len(names)))}.{garbled}"
    raise InputError(f"there is no column {quoted(wanted)}. {cure}")


def choices(layout: TableLayout, columns: Iterable[int]) -> str:
    """List columns so that they can be told apart: a long heading by a row that is its own."""
    names = layout.names
    uses = Counter(part for heading in layout.headings for part in set(heading))
    shown = []
    for column in columns:
        own = [part for part in layout.headings[column] if uses[part] == 1]
        shown.append(own[0] if own and len(names[column]) > 60 else names[column])
    return listed(shown)


def numeric_columns(
    layout: TableLayout, taken: Collection[int], missing: Sequence[str]
) -> list[int]:
    """The columns that may hold values: not times, text, row numbers or empty padding."""
    found = []
    counting = []
    for column, name in enumerate(layout.names):
        if column in taken or column in layout.labels:
            continue
        cells = [row[column] for row in layout.sample]
        numbers = any(map(is_number, cells))
        blank = not numbers and all(is_missing(cell) or cell in missing for cell in cells)
        if numbers and _COUNTING.fullmatch(words(name)) and all(map(str.isdigit, cells)):
            counting.append(column)
        elif numbers or (layout.headings[column] and blank) or unit_in(layout.headings[column]):
            found.append(column)
    # What looks like row numbers counts as values only if nothing else does.
    return found or counting


def unit_column(layout: TableLayout) -> int | None:
    """The column that gives each row's unit, if there is one."""
    names = ("unit", "units", "uom", "einheit")
    return next((c for c, name in enumerate(layout.names) if words(name) in names), None)


def value_column(layout: TableLayout, candidates: list[int], source: Source, quantity: str) -> int:
    """The one column of "power" or "availability"."""
    if not candidates:
        raise InputError(
            f"none of the columns {listed(layout.names)} holds numbers. Set {setting('column')}."
        )
    if len(candidates) == 1:
        return candidates[0]
    names = {c: words(layout.names[c]) for c in candidates}
    measures = {c: unit.measures for c in candidates if (unit := unit_in(layout.headings[c]))}
    if quantity == "availability":
        left = [c for c in candidates if _AVAILABLE.search(names[c])] or list(measures)
    else:
        left = [c for c in measures if measures[c] != "share"]
        left = left or [c for c in candidates if _JUST_OUTPUT.fullmatch(names[c])]
        # Plants side by side are never chosen among: only the quantities of one plant.
        output = [c for c in left if not _NOT_OUTPUT.search(names[c])]
        if output and all(_OUTPUT.search(names[c]) for c in output):
            wanted = "energy" if source.counter else "power"
            left = [c for c in output if measures.get(c) == wanted] or output
    if len(left) != 1:
        raise InputError(
            f"several columns could hold the {quantity}. "
            f"Set {setting('column')} to one of {choices(layout, left or candidates)}, "
            "or to a list of those to add up."
        )
    return left[0]
