"""Read a TOML file into a table, with one clear message for the first mistake."""

import codecs
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from sumcast.core.errors import InputError, did_you_mean

T = TypeVar("T", bound=BaseModel)
_LARGEST = 64 * 2**20


def load_toml(path: Path, table: type[T]) -> T:
    """Validate the file at `path` as `table`. Paths in it are relative to the file."""
    try:
        raw = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.") from None
    try:
        return table.model_validate(raw, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, raw, table)}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > _LARGEST:
        raise InputError(f"{path}: is over 64 MB, too large for a settings file. Check the path.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _explain(error: ValidationError, raw: dict[str, Any], table: type[BaseModel]) -> str:
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    location = problem["loc"]
    key = _describe(location, raw)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key}. {_suggest(location, table)}"
    if problem["type"] == "missing":
        return f"the key {key} is missing. Add it."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "model_type":
        cause = f"this should be a table, not {problem['input']!r:.60}"
    else:
        message = problem["msg"].replace("Input", "the value").replace("tuple", "list")
        cause = f"{message}, not {problem['input']!r:.60}"
    cause += "" if cause.endswith("?") else "."
    return f"{key}: {cause}" if key else cause


def _describe(location: Sequence[int | str], raw: Any) -> str:
    """Name a key, calling an entry of a list by its id where it has one."""
    key = ""
    for part in location:
        try:
            raw = raw[part]
        except (KeyError, IndexError, TypeError):
            raw = None
        if isinstance(part, int):
            key += f"[{raw['id']!r}]" if isinstance(raw, dict) and "id" in raw else f"[{part + 1}]"
        elif part != "[key]":
            key += f".{part if part.isprintable() else repr(part)}"
    return key.removeprefix(".")


def _suggest(location: Sequence[int | str], root: type[BaseModel]) -> str:
    table = root
    for part in location[:-1]:
        if part in table.model_fields:
            table = next(_tables_in(table.model_fields[str(part)].annotation), table)
    wrong = str(location[-1])
    homes = {"the top of the file": root} | {
        f"[{name}]": inner
        for name, field in root.model_fields.items()
        for inner in _tables_in(field.annotation)
    }
    for place, home in homes.items():
        if wrong in home.model_fields:
            return f"It belongs under {place}."
    keys = table.model_fields
    return did_you_mean(
        wrong.lower(), keys, otherwise=f"Use one of {', '.join(keys)}.", quote=False
    )


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _tables_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
