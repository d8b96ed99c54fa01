"""Find the time zone that a file states."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from sumcast.config.source import zone_named
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.cells.names import BRACKETS, squeezed
from sumcast.data.errors import quoted, setting

# CST, IST and their like are left out, since they mean different things around the world.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3}
_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"JST": 9, "KST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2}
_WINTER = {"WET": "WEST", "CET": "CEST", "MEZ": "MESZ", "EET": "EEST", "CST": "CDT"}
# Each stands for a local clock with summer time, of which the city is one example.
_REGIONS = {
    r"CET|MEZ|CEST|MESZ|Central European? Time": "Europe/Berlin",
    r"WET|WEST(?=/)": "Europe/Lisbon",
    r"EET|EEST": "Europe/Athens",
    r"GMT ?/ ?BST|BST": "Europe/London",
    r"EST ?/ ?EDT|EPT|Eastern Time": "America/New_York",
    r"CST ?/ ?CDT|CPT|Central Time": "America/Chicago",
    r"MST ?/ ?MDT|MPT|Mountain Time": "America/Denver",
    r"PST ?/ ?PDT|PPT|Pacific Time": "America/Los_Angeles",
    r"AEST ?/ ?AEDT": "Australia/Sydney",
}
_KEY = r"(?:time[ _-]?zone|zeitzone|tz|fuseau horaire|zona horaria|fuso or[aá]rio|utc[ _]offset)"
_STATED = re.compile(rf"\b{_KEY}\b[\s:=]*(?:is\s)?(.+)", re.IGNORECASE)
_REMARK = re.compile(r"\b(?:time(?:stamp)?s?|dates?|zeit\w*)\b.*?\b(?:in|are|is)\b([^,]+)", re.I)
_UNIVERSAL = re.compile(
    r"(?i)\btime[ _](reference|standard|system|base|scale)\W+"
    r"((coordinated )?universal time|UTC?|GMT)\b(?! ?[-+])"
)
_OFFSET = re.compile(r"(?:(?:UTC|GMT) ?|^)([-+] ?(?:1[0-4]|0?\d)(?::?[0-5]\d)?)(?![\d.,])", re.I)


def abbreviation_offsets(names: set[str]) -> dict[str, float]:
    """The UTC offsets, in seconds, of those of a column's zone names that have just one."""
    known = {name: float(_HOURS[name] * HOUR) for name in names if name in _HOURS}
    # Alone, "CET" often stands for the local clock in summer too.
    for winter, summer in _WINTER.items():
        if {winter, summer} <= names:
            known[winter] = known[summer] - HOUR
    return known


def stated_zone(
    in_cells: Iterable[str], heading: str, notes: Sequence[Sequence[str]], *, even: bool
) -> tzinfo | None:
    """The zone named in the time cells, their heading or the notes above the table.

    `even` says that the clock readings are evenly spaced, so that they hold no clock change.
    """
    if zones := set(map(_required, in_cells)):
        if len(zones) > 1:
            raise InputError(f"the times name several zones. Set {setting('timezone')}.")
        return zones.pop()
    if zone := _zone_in(heading):
        return zone
    facts = _facts(notes)
    # Open-Meteo names a zone, but keeps one offset throughout a file.
    if even and re.fullmatch(r"-?[0-4]?\d{1,4}", offset := facts.get("utcoffsetseconds", "")):
        return timezone(timedelta(seconds=int(offset)))
    lines = [" ".join(row).strip() for row in notes]
    stated = [facts[key] for key in ("localtimezone", "timezone", "tz") if key in facts][-1:]
    stated = stated or [found[1] for line in lines if (found := _STATED.search(line))]
    for text in stated:
        if zone := _zone_in(text):
            return zone
        # "Local time" states nothing, but an unknown name must not be passed over.
        if not re.match(r"\W*(local|lokal|site|plant|$)", text, re.IGNORECASE):
            return _required(text)
    for line in map(", ".join, notes):
        if (said := _REMARK.search(line)) and (zone := _zone_in(said[1])):
            return zone
        # In "Exported 10:30 (CET)" the zone is that of the export.
        for remark in [] if re.search(r"\d:\d\d.*\(", line) else BRACKETS.findall(line):
            if re.match(r"UTC|GMT|CET|MEZ|[A-Z]\w+/[A-Z]", remark) and (zone := _zone_in(remark)):
                return zone
        if _UNIVERSAL.search(line):
            return UTC
        # PVGIS names no zone and always writes UTC.
        if line.startswith("Radiation database"):
            return UTC
    return None


def _facts(notes: Sequence[Sequence[str]]) -> dict[str, str]:
    """The entries of metadata blocks that have a row of names over a row of values."""
    facts = {squeezed(row[0]): row[1] for row in notes if _gives_offset(row)}
    for names, values in pairwise(notes):
        named = list(filter(None, names))
        # In "Time zone;UTC" the value stands beside its name instead.
        if len(named) > 2 and not re.search(r"[\d:/]", "".join(named)):
            facts |= dict(zip(map(squeezed, names), values, strict=False))
        elif len(named) == 2 and squeezed(named[1]) == "timezone":
            facts["timezone"] = "".join(values[1:2])
    return facts


def _gives_offset(row: Sequence[str]) -> bool:
    return len(row) == 2 and row[0] == "utc_offset_seconds"


def _required(text: str) -> tzinfo:
    if zone := _zone_in(text):
        return zone
    raise InputError(
        f"the file gives its time zone as {quoted(text)}, which could be several. "
        f"Set {setting('timezone')} to a name like 'Europe/Berlin' or an offset like 'UTC+1'."
    )


def _zone_in(text: str) -> tzinfo | None:
    """The zone that a text names: by IANA name, region, city, offset or abbreviation."""
    for name in re.findall(r"[A-Za-z]+(?:/[\w+-]+)+", text):
        # Listing the zones is slow, so "km/h" and its like are ruled out first.
        if re.match("Af|Am|As|At|Au|Eu|Et|In|Pa|US|Ca", name, re.I) and name.lower() in _names():
            return ZoneInfo(_names()[name.lower()])
    text = text.replace("_", " ").replace("−", "-").strip()
    for pattern, name in _REGIONS.items():
        if re.search(rf"\b({pattern})\b", text, re.IGNORECASE):
            return ZoneInfo(name)
    # Windows writes "(UTC+01:00) Amsterdam, Berlin" for a clock that changes in summer.
    if windows := re.match(r"\((?:UTC|GMT)[^)]*\) (?!Coordinated)(.+)", text):
        cities = {name.rpartition("/")[2]: name for name in _names().values() if "/" in name}
        named = [cities[city] for city in re.findall(r"\w+", windows[1]) if city in cities]
        return ZoneInfo(named[0]) if named else None
    if offset := _OFFSET.search(text):
        return zone_named(offset[1].replace(" ", ""))
    if re.fullmatch(r"[-+]?(1[0-4]|\d)(\.\d+)?", text):
        return timezone(timedelta(hours=float(text)))
    if re.search(r"(?i:universal time)\b(?! ?[-+])|^UT$", text):
        return UTC
    for word in re.findall(r"\b[A-Z]{3,4}\b|(?i:utc|gmt)\b(?! ?[-+])", text):
        # In a heading, WEST is more often part of a plant's name.
        if word.upper() in _HOURS and word != "WEST":
            return timezone(timedelta(hours=_HOURS[word.upper()]))
    return None


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in sorted(available_timezones())}
