"""The value types that configuration files share."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationInfo,
)

from sumcast.core.errors import closest

RESERVED_IDS = ("ca", "coordinator", "total")
"""No plant may have these, in any case."""
_UNITS = {"w": 604800, "d": 86400, "h": 3600, "min": 60, "s": 1}


class Section(BaseModel):
    """A table of a TOML file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )


def parse_duration(text: object) -> int:
    """Turn "15min" or "1h30min" into seconds."""
    part = r"(\d{1,9})\s*(w|d|h|min|s)\s*"
    if not isinstance(text, str) or not re.fullmatch(f"(?:{part})+", text.strip().lower()):
        raise ValueError(f'{text!r} is not a duration. Write it like "90s", "15min", "1h" or "30d"')
    seconds = sum(int(count) * _UNITS[unit] for count, unit in re.findall(part, text.lower()))
    if seconds > 36525 * _UNITS["d"]:
        raise ValueError(f"{text!r} is more than a century. Shorten it")
    return seconds


def format_duration(seconds: int) -> str:
    """Write seconds in the largest unit that keeps them whole."""
    unit = next(unit for unit in ("d", "h", "min", "s") if seconds % _UNITS[unit] == 0)
    return f"{seconds // _UNITS[unit]}{unit}"


def check_timezone(name: str) -> str:
    """Return `name` if it is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        example = closest(name, available_timezones()) or "Europe/Lisbon"
        raise ValueError(f'{name!r} is not a time zone. Use a name like "{example}"') from None
    return name


def check_name(name: str) -> str:
    """Return `name` if it can name a plant, group or federation."""
    if not name or name != name.strip():
        raise ValueError(f"the name {name!r} is empty or has spaces at an end. Remove them")
    if any(unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError(f"the name {name!r} holds a control character. Remove it")
    if len(name.encode()) > 64:
        raise ValueError(f"the name {name!r} is longer than 64 bytes. Shorten it")
    return name


def check_address(address: str) -> str:
    """Return `address` if it is HOST:PORT."""
    found = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", address, re.ASCII)
    if not found or int(found[1]) > 65535:
        raise ValueError(f'{address!r} is not HOST:PORT. Write it like "127.0.0.1:7450"')
    return address


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path | None = (info.context or {}).get("folder")
    return folder / path if folder else path


Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
"""Seconds, written with a unit."""
TimeZone = Annotated[str, AfterValidator(check_timezone)]
Name = Annotated[str, AfterValidator(check_name)]
RelativePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path relative to the file that names it."""
Address = Annotated[str, AfterValidator(check_address)]
"""HOST:PORT."""
