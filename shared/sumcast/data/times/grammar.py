"""The ways of writing a time. The patterns match shapes, in which every digit is 0."""

import re
from dataclasses import dataclass
from functools import lru_cache

from sumcast.data.cells.names import fold
from sumcast.data.cells.shapes import shape_of

_MONTH_NAMES = (
    "january januar janner janvier enero ene janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_WEEKDAY = (
    r"(?:(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so|"
    r"(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch)\.?,?\s+)?"
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
# "first" and "second" are a day and a month in an order that the whole column must settle.
_DATES = (
    r"(?P<year>0000)[-/._年]\s?(?P<month>00?)[-/._月]\s?(?P<day>00?)[日.]?",
    r"(?P<first>00?)(?P<mark>[-/.])\s?(?P<second>00?)[-/.]\s?(?P<year>0000|00)(?!0)\.?",
    r"(?P<first>00)(?P<mark> )(?P<second>00) (?P<year>0000)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/ ]?(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?,?[-/ ](?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
# German exports write the two passes of a repeated hour as 2A:00 and 2B:00.
_CLOCKS = (
    r"(?P<hour>00?)[AB]?[:.h](?P<minute>00?)(?:[:.](?P<sec>00?)(?:[.,:](?P<tenth>0)0*)?)?"
    rf"(?:{_HALF}|\s?(?:h|uhr))?",
    rf"(?P<hour>00?){_HALF}",
    r"(?P<hour>00)(?:(?P<minute>00)(?:(?P<sec>00)(?:\.(?P<tenth>0)0*)?)?)?",
)
_JOINT = r"(?:(?:,|\s-|\sat)?\s+|[T_:,-]|(?<=0{8}))"
_ZONE = (
    r"(?:\s*\(?(?:(?:UTC|GMT|[a-z]{3,5}(?=[-+]00:?00))?\s?"
    r"(?P<sign>[-+−])(?P<hours>00?)(?::?(?P<minutes>00))?"
    r"|(?P<zone>[a-z]+(?:[/_][a-z]+)*))\)?(?:\s?[\[(][a-z/_ ]+[\])]|\s[a-z]{3,5})?)?"
)
_STAMPS = [
    re.compile(_WEEKDAY + date + rest, re.IGNORECASE)
    for date in _DATES
    for rest in ["", *(_JOINT + clock + _ZONE for clock in _CLOCKS)]
]
_BARE_CLOCKS = [re.compile(clock + _ZONE, re.IGNORECASE) for clock in _CLOCKS[:2]]
_UNTIL = re.compile(r"\s*(?:--|[-–—/~]|\b(?:to|bis|until)\b)\s*", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_LONGEST = 100


@dataclass(frozen=True)
class Form:
    """Where the fields of one moment stand in a shape."""

    digits: dict[str, tuple[int, int]]
    """Byte positions of the numeric fields."""
    words: dict[str, str]
    """The other fields, in upper case."""


@lru_cache(maxsize=4096)
def forms(shape: str) -> tuple[Form, ...]:
    """One form for a time, two for an interval, and none for anything else."""
    if len(shape) > _LONGEST or shape.count("0") < 3:
        return ()
    if whole := _match(_STAMPS, shape, 0, len(shape)):
        return (whole,)
    for until in _UNTIL.finditer(shape):
        start = _match(_STAMPS, shape, 0, until.start())
        if start and (end := _match(_STAMPS + _BARE_CLOCKS, shape, until.end(), len(shape))):
            return start, end
    return ()


@lru_cache(maxsize=1024)  # Each step in finding a table's layout asks about the same cells.
def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, with or without a time of day, or an interval."""
    shape = shape_of(cell)
    # Any eight digits have the shape of 20240114, so those must also be a likely date.
    return bool(forms(shape)) and (not shape.startswith("0" * 8) or bool(_COMPACT.match(cell)))


def has_clock(cell: str) -> bool:
    """Whether a cell is a date with a time of day."""
    return any("hour" in form.digits for form in forms(shape_of(cell)))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day, or two, without a date."""
    # After a date, a plain number such as 12 or 12.30 would pass too.
    marked = re.match(r"\d\d?([AB]?[:h]\d\d|\s?[apAP]\.?[mM])", cell)
    return bool(marked) and has_clock(f"2000-01-01 {cell}")


@lru_cache(maxsize=256)
def month_named(name: str) -> int:
    """The number of a month in a western European language, or 0."""
    start = fold(name)
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if any(each.startswith(start) for each in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def _match(patterns: list[re.Pattern[str]], shape: str, start: int, stop: int) -> Form | None:
    for pattern in patterns:
        if not (found := pattern.fullmatch(shape, start, stop)):
            continue
        fields = {name: text for name, text in found.groupdict().items() if text}
        if "name" in fields and not month_named(fields["name"]):
            continue
        digits = {}
        for name in [name for name, text in fields.items() if text[0] == "0"]:
            # Arrow holds UTF-8, so positions count bytes and not letters.
            first = len(shape[: found.start(name)].encode())
            digits[name] = (first, first + len(fields.pop(name)))
        return Form(digits, {name: text.upper() for name, text in fields.items()})
    return None
