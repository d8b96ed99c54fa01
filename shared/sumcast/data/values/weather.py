"""Give weather columns the names and units that the models know."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.data.cells.names import BRACKETS, fold, without_brackets, words
from sumcast.data.errors import quoted, setting
from sumcast.data.values.names import Name, standard_name

# Each unit's factor and offset to m/s, degrees, °C and W/m², spelt as `_spelling` does.
_SPEEDS = {
    **dict.fromkeys(("ms", "ms1", "mps", "msec"), (1.0, 0.0)),
    **dict.fromkeys(("kmh", "kmh1", "kph", "kmph", "kmhr"), (1 / 3.6, 0.0)),
    **dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), (1852 / 3600, 0.0)),
    "mph": (0.44704, 0.0),
}
_ANGLES = {
    **dict.fromkeys(("deg", "degree", "degrees", "grad"), (1.0, 0.0)),
    "rad": (180 / np.pi, 0.0),
}
_TEMPERATURES = {
    **dict.fromkeys(
        ("c", "degc", "celsius", "degreec", "degreecelsius", "degreescelsius"), (1.0, 0.0)
    ),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degreef", "degreesfahrenheit"), (5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
}
_IRRADIANCES = {"wm2": (1.0, 0.0), "kwm2": (1e3, 0.0)}
# In J/m², to be divided by the length of the interval.
_IRRADIATIONS = {"jm2": 1.0, "kjm2": 1e3, "mjm2": 1e6, "jcm2": 1e4, "whm2": 3600.0, "kwhm2": 3.6e6}
_ALL_UNITS = {*_SPEEDS, *_ANGLES, *_TEMPERATURES, *_IRRADIANCES, *_IRRADIATIONS}
_HUB_HEIGHT = 100
_UNITS = {
    **dict.fromkeys(("wind_speed", "wind_gusts", "u", "v"), _SPEEDS),
    "wind_direction": _ANGLES,
    "temp_air": _TEMPERATURES,
}
"""By the kind of variable. Any other is radiation."""


@dataclass(frozen=True)
class Variable:
    """What a weather column holds. Its values become `factor` × value + `offset`."""

    name: str
    known: bool = False
    """It has a standard name."""
    factor: float = 1.0
    offset: float = 0.0
    accumulated: bool = False
    """The values are sums over the interval, still to be divided by its seconds."""
    rank: int = 0
    """Of several columns that could take one standard name, that of the lowest rank does."""


def variable_of(
    heading: str, unit_key: str | None = None, cell_unit: str = "", noted: Sequence[str] = ()
) -> Variable:
    """Recognise a column. The first of the `noted` units that fits counts if it has no other."""
    # In PVGIS's G(h) the brackets are part of the name.
    text = re.sub(r"^(G[bdr]?)\(([hin])\)", r"\1 \2", heading, flags=re.IGNORECASE)
    # In "Global Horizontal Irradiance (GHI)" the remark is a second name.
    remarks = [remark for remark in BRACKETS.findall(text) if not standard_name(words(remark))]
    heights = [remark for remark in remarks if re.fullmatch(r"\d+ ?m", remark)]
    name = words(without_brackets(text))
    unit = next((remark for remark in reversed(remarks) if remark not in heights), cell_unit)
    # Without brackets, the unit may be the last words of the name, as in wind_speed_km_h.
    splits = [(name, unit)]
    parts = name.split()
    for count in (1, 2, 3):
        if not unit and (ending := "".join(parts[-count:])) in _ALL_UNITS:
            splits.append((" ".join(parts[:-count]).removesuffix(" in"), ending))
    found = [(standard_name(" ".join([stem, *heights])), unit) for stem, unit in splits]
    for standard, unit in found:
        if standard and (known := _converted(standard, heading, unit, unit_key, noted)):
            return known
    return Variable(own_name(heading))


def own_name(heading: str) -> str:
    """The name of a column that has no standard one."""
    return (words(without_brackets(heading)) or words(heading)).replace(" ", "_")


def _converted(
    name: Name, heading: str, unit: str, unit_key: str | None, noted: Sequence[str]
) -> Variable | None:
    if name.kind == "relative_humidity":
        return Variable(str(name), True, rank=name.rank)
    units = _UNITS.get(name.kind, _IRRADIANCES)
    fitting = {*units, *(_IRRADIATIONS if units is _IRRADIANCES else ())}
    # The key may give a unit for each kind of variable. One that is of no kind is meant for speeds.
    keyed = [
        each
        for each in (unit_key.split(",") if unit_key else ())
        if _spelling(each) in fitting or (units is _SPEEDS and _spelling(each) not in _ALL_UNITS)
    ]
    unit = next(iter(keyed), unit) or next((n for n in noted if _spelling(n) in fitting), "")
    spelt = _spelling(unit)
    if spelt in fitting and spelt in _IRRADIATIONS:
        return Variable(str(name), True, _IRRADIATIONS[spelt], accumulated=True, rank=name.rank)
    if not spelt or spelt in units:
        return Variable(str(name), True, *units.get(spelt, (1.0, 0.0)), rank=name.rank)
    if name.rank:
        # A rarer name with a strange unit is likely some other quantity.
        return None
    speeds = f"Set {setting('unit')} to m/s, km/h, kn or mph."
    cure = speeds if units is _SPEEDS else "Correct the heading."
    raise InputError(f"the unit {quoted(unit)} of {quoted(heading)} is not known. {cure}")


def _spelling(unit: str) -> str:
    # Text saved twice in different encodings has Â before ° and ².
    return re.sub(
        r"[^a-z0-9]", "", fold(unit.replace("Â", "").replace("º", "").removeprefix("in "))
    )


def is_direction(name: str) -> bool:
    """Whether a column is an angle in degrees, which must be averaged on the circle."""
    return name.startswith("wind_direction")


def for_models(names: Sequence[str], values: Floats) -> tuple[tuple[str, ...], Floats]:
    """Turn speed and direction into components, and let the best stand-ins take the known names."""
    columns = dict(zip(names, values.T, strict=True))
    heights = [int(found[1]) for n in names if (found := re.fullmatch(r"wind_speed_(\d+)m", n))]
    nearest = min(heights, key=lambda height: (abs(height - _HUB_HEIGHT), -height), default=None)
    for height in heights:
        speed = f"wind_speed_{height}m"
        direction = f"wind_direction_{height}m"
        paired = direction in columns and not {f"u{height}", f"v{height}"} & set(columns)
        lacks_hub_wind = not {"wind_speed", "u100"} & set(columns)
        # The models know components at 10 and 100 m by name, so those need no stand-in.
        if height == nearest and lacks_hub_wind and not (paired and height in (10, 100)):
            columns = _renamed(columns, {speed: "wind_speed", direction: "wind_direction"})
        elif paired:
            # A direction says where the wind comes from.
            size = columns[speed]
            angle = np.radians(columns[direction])
            columns[speed] = -size * np.sin(angle)
            columns[direction] = -size * np.cos(angle)
            columns = _renamed(columns, {speed: f"u{height}", direction: f"v{height}"})
    parts = ("poa_direct", "poa_diffuse", "poa_reflected")
    if "ghi" not in columns and "poa_global" not in columns and set(parts) <= set(columns):
        columns["ghi"] = np.sum([columns[part] for part in parts], axis=0)
    columns = _renamed(columns, {"poa_global": "ghi"})
    return tuple(columns), np.column_stack(list(columns.values()))


def _renamed(columns: dict[str, Floats], new: dict[str, str]) -> dict[str, Floats]:
    """Rename in place, but never onto a name that is taken."""
    free = {old: name for old, name in new.items() if name not in columns}
    return {free.get(name, name): column for name, column in columns.items()}
