"""Write a node's first settings file, and never change one that its owner may have edited."""

from pathlib import Path
from typing import Any

import tomli_w

from sumcast.core.errors import InputError
from sumcast.system.files import write_file


def check_unchanged(path: Path, options: dict[str, tuple[Any, Any]]) -> None:
    """Refuse an option that contradicts the file. `options` has (given, in the file) by name."""
    for option, (given, present) in options.items():
        if given and given != present:
            raise InputError(
                f"{path}: exists and disagrees with {option}. Edit the file and omit {option}."
            )


def write_settings(path: Path, table: dict[str, Any], more: str) -> None:
    """Write the keys that have a value, and then `more`, which is commented TOML."""
    text = tomli_w.dumps({key: value for key, value in table.items() if value}) + more
    write_file(path, text.encode(), private=True)


def check_role(folder: Path, foreign: str) -> None:
    """Refuse a folder that belongs to the authority, or holds the other kind of node's file."""
    for name in ("ca.key", foreign):
        if (folder / name).exists():
            raise InputError(f"{folder}: holds {name}. Give each node a folder of its own.")
