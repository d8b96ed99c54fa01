"""Units of power and energy, as headings write them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from sumcast.data.cells.names import BRACKETS, fold


@dataclass(frozen=True)
class Unit:
    """A unit, and its size in MW, in MWh or as a share of capacity."""

    name: str
    measures: Literal["power", "energy", "share"]
    size: float


_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}
_UNITS = {
    unit.name.lower(): unit
    for prefix, size in _PREFIXES.items()
    for unit in (Unit(f"{prefix}W", "power", size), Unit(f"{prefix}Wh", "energy", size))
}
_UNITS |= dict.fromkeys(("%", "percent", "pct"), Unit("%", "share", 0.01))
_UNITS |= dict.fromkeys(("share", "fraction", "pu", "0-1"), Unit("share", "share", 1.0))
# Applied in turn, these bring "in Kilowatt-hours" or "кВт·ч" to "kwh".
_SPELLINGS = (
    (r"^in\s|[\s.·*]", ""),
    ("kilo|к", "k"),
    ("mega|м", "m"),
    ("giga", "g"),
    ("watts?|вт", "w"),
    ("-?hours?|ч", "h"),
    ("^maw$", "mw"),
    (r"(?<=w)(h/h|_?(ac|el?))$", ""),
    (r"(?<=wh)/(\d*min|interval|d|day)$", ""),
)
_IN_NOTES = re.compile(
    r"\b(?:units?|einheit|unité|unidade?|uom|values in|werte in|angaben in)\b"
    r"[\s:=\"']*([^\s\"']+)",
    re.I,
)
_FOR_ALL = re.compile(r"(?i)^\W*(?:units?|uom|einheit|(?:all )?values in)\b[\s:=\"']*([^\"'\[;]+)")
_IN_TITLE = re.compile(r"(?i)(?:production|generation|output|yield|ertrag) [(\[](\w+)[)\]]$")


@lru_cache(maxsize=1024)
def unit_named(text: str) -> Unit | None:
    """The unit that the whole of `text` names."""
    text = fold(text.strip("()[]{} "))
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return _UNITS.get(text)


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but a unit, of power or of the weather."""
    return len(text) < 20 and bool(unit_named(text) or re.fullmatch(r"m/s|km/h|°.?|W/m.+", text))


def unit_in(heading: Sequence[str]) -> Unit | None:
    """The unit of a column: alone in a row of its heading, in brackets, or a word of its name."""
    name = " ".join(heading)
    bracketed = [part for inner in BRACKETS.findall(name) for part in (inner, *inner.split(","))]
    # W/m² and m/s are other quantities, whatever else the name holds.
    if any(
        "/" in text and not unit_named(text) and is_unit(text) for text in (*heading, *bracketed)
    ):
        return None
    for texts in (heading, bracketed, _possible_units(name)):
        if units := _units(texts):
            return units.pop() if len(units) == 1 else None
    return None


def _possible_units(name: str) -> list[str]:
    """The words of a name, outside brackets, that could be its unit."""
    spaced = BRACKETS.sub(" ", name)
    # Part a unit from the word that it is joined to: PowerMW, PeakkW, Share%.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[kKMG]?Wh?\b)(?<![a-z]k)|(?<=k)(?=kW)", " ", spaced)
    spaced = re.sub(r"(?<=[a-z])(?=kW|Kw|Mw)|(?=%)", " ", spaced)
    # "Park 24 MW" gives a size, and w_m2 is another quantity.
    spaced = re.sub(
        r"(?<![\w.,])[1-9][\d.,]*\s?[kMG]?W\b|(?i:w[ _](per[ _])?(m2|m²|sqm))", " ", spaced
    )
    # A slash after the unit stays, so that kWh/kWp is not taken for kWh.
    tokens = re.split(r"[\s_,;:|-]+|\.(?=\w\w)|(?<![wW])(?<![wW]h)/", spaced.strip())
    # A lone W early in a name is more often "west".
    return [token for token in tokens[:-1] if token.lower() != "w"] + tokens[-1:]


def unit_in_notes(notes: Sequence[Sequence[str]], footer: str, name: str) -> Unit | None:
    """The unit that a line above the table states, or a legend below it such as "P: power (W)"."""
    lines = [" ".join(row).strip() for row in notes]
    own = re.findall(rf"(?m)^{re.escape(name)}: .*\((.+)\)\s*$", footer)
    own += [text for line in lines for text in re.findall(rf"\b{re.escape(name)} in (\w+)", line)]
    stated = [text for line in lines for text in _IN_NOTES.findall(line)]
    for names, values in pairwise(notes):
        stated += [value for key, value in zip(names, values, strict=False) if fold(key) == "unit"]
    titles = [found[1] for line in lines if (found := _IN_TITLE.search(line))]
    units = _units(own) or _units(stated) or _units(titles)
    return units.pop() if len(units) == 1 else None


def units_noted(notes: Sequence[Sequence[str]], footer: str, name: str) -> list[str]:
    """What may be the unit of the weather column `name`, by the notes. The likeliest is first."""
    lines = [" ".join(row).strip()[:500] for row in notes]
    own = re.compile(rf"(?i)^\W*(\d+\W+)?{re.escape(name)}(?!\w)(?P<rest>.*)")
    texts = []
    for line in lines + footer.splitlines():
        if about := own.match(line[:500]):
            texts += BRACKETS.findall(about["rest"])[::-1]
            texts += re.findall(r"(?:\bin|\bunits?\b\W*|^\s*[:=]) *([^,;]+?)\W*$", about["rest"])
    # A row of names like "GHI Units" may stand over a row of their values.
    for names, values in pairwise(notes):
        pairs = zip(names, values, strict=False)
        texts += [value for key, value in pairs if fold(key) == fold(f"{name} units")]
    return texts + [text for line in lines for text in _FOR_ALL.findall(line)]


def _units(texts: Iterable[str]) -> set[Unit]:
    return {unit for text in texts if len(text) < 30 and (unit := unit_named(text))}
