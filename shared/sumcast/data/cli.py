"""`sumcast inspect`: show how a data file is read."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from typer import Option

from sumcast.commands.terminal import until_pipe_closes
from sumcast.core.errors import InputError
from sumcast.core.text import csv_text
from sumcast.data.frames import source_from_flags, to_frame, where_from_flags
from sumcast.data.reader import read
from sumcast.data.sources.feed import Needs
from sumcast.data.sources.files import files_of
from sumcast.data.sources.once import as_files
from sumcast.data.summary import describe_doubts, describe_flags, describe_rows

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_ROWS_AT_ONCE = 100_000


@app.command()
def inspect(
    context: typer.Context,
    file: Annotated[str | None, typer.Argument(help="A file, a glob in quotes or a URL.")] = None,
    csv: Annotated[bool, Option("--csv", help="Print the rows as read, before checks.")] = False,
    column: Annotated[
        list[str] | None, Option(help="The column of values. Several add up.")
    ] = None,
    where: Annotated[list[str] | None, Option(help="Only rows like Region=North.")] = None,
    sum_over: Annotated[list[str] | None, Option(help="The column of parts to add up.")] = None,
    unit: Annotated[str | None, Option(help="W to GW, Wh to GWh, or of wind speed.")] = None,
    timezone: Annotated[str | None, Option(help="Like Europe/Berlin or UTC+1.")] = None,
    label: Annotated[str | None, Option(help="What a time marks: start or end.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: '.' or ','.")] = None,
    date_format: Annotated[str | None, Option(help="Like '%d/%m/%Y %H:%M'.")] = None,
    counter: Annotated[bool | None, Option(help="The energy is a running total.")] = None,
    interval: Annotated[str | None, Option(help="How long a row lasts, like 15min.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times.")] = None,
    issued_column: Annotated[str | None, Option(help="The column of issue times.")] = None,
    lead_column: Annotated[str | None, Option(help="The column of leads.")] = None,
    missing: Annotated[list[str] | None, Option(help="A word or number for no value.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="A code page, like cp1250.")] = None,
    capacity_mw: Annotated[float | None, Option(help="For the quality checks.")] = None,
    kind: Annotated[str | None, Option(help="For the quality checks: wind or pv.")] = None,
    weather: Annotated[bool | None, Option("--weather/--power", help="Detected if unset.")] = None,
    sql: Annotated[str | None, Option(help="A database's URL, in place of a file.")] = None,
    query: Annotated[str | None, Option(help="The SELECT that goes with --sql.")] = None,
    url: Annotated[str | None, Option(help="An HTTP(S) address, in place of a file.")] = None,
    header: Annotated[list[str] | None, Option(help="Like 'Authorization: ${TOKEN}'.")] = None,
    open_meteo: Annotated[str | None, Option(help="A weather model, in place of a file.")] = None,
    api_key: Annotated[str | None, Option(help="Open-Meteo's, like '${KEY}'.")] = None,
    variable: Annotated[list[str] | None, Option(help="One of Open-Meteo's.")] = None,
    since: Annotated[str | None, Option(help="Open-Meteo's runs from this day on.")] = None,
    latitude: Annotated[float | None, Option(help="The plant's, in degrees north.")] = None,
    longitude: Annotated[float | None, Option(help="The plant's, in degrees east.")] = None,
    delay: Annotated[str | None, Option(help="How long a weather run takes to appear.")] = None,
    timeout: Annotated[str | None, Option(help="The time limit of a fetch, like 5min.")] = None,
) -> None:
    """Show how a data file is read: what was detected, the span, the gaps and the flags."""
    if capacity_mw is not None and not 0 < capacity_mw < math.inf:
        raise InputError(f"--capacity-mw is {capacity_mw}. Give a positive number.")
    if kind not in (None, "wind", "pv"):
        raise InputError(f"--kind is {kind!r}. Use wind or pv.")
    keys = context.params | {
        "where": where_from_flags(where),
        "headers": _headers(header) if header else None,
        "variables": variable,
    }
    if not (file or sql or url or open_meteo):
        raise InputError("give a file, or one of --sql, --url and --open-meteo.")
    needs = Needs("power" if weather is False else "weather", kind or "mixed")
    with as_files(source_from_flags(file, keys), needs) as (source, title):
        reading = read(source, "detect" if weather is None else "weather" if weather else "power")
        frame = to_frame(reading, source)
        count = len(files_of(source))
    if frame.empty:
        raise InputError(f"{title}: there are no rows of data. Check the export's period.")
    if csv:
        _print_csv(frame)
        return
    facts = {"file": f"{title} ({count} files; the first is described)" if count > 1 else title}
    facts |= reading.detected | describe_rows(frame)
    if reading.contents == "power" and frame.index.nlevels == 1:
        facts |= describe_flags(frame, capacity_mw, kind)
    place = None if latitude is None or longitude is None else (latitude, longitude)
    facts |= describe_doubts(reading, timezone, capacity_mw, kind, place)
    for name, text in facts.items():
        for number, line in enumerate(text.split("\n")):
            # A heading from the file must not send control codes to the terminal.
            print(f"{'' if number else name:<14}{line if line.isprintable() else ascii(line)}")


def _headers(lines: list[str]) -> dict[str, str]:
    if not all(":" in line for line in lines):
        raise InputError("--header: write it like 'NAME: VALUE'.")
    return {name.strip(): value for name, value in (line.split(":", 1) for line in lines)}


def _print_csv(frame: pd.DataFrame) -> None:
    with until_pipe_closes():
        print(",".join(csv_text(str(name)) for name in [*frame.index.names, *frame.columns]))
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            times = [
                pd.DatetimeIndex(part.index.get_level_values(n)) for n in range(part.index.nlevels)
            ]
            texts = [np.datetime_as_string(t.tz_convert(None), "s", "UTC").tolist() for t in times]
            for numbers in part.to_numpy().T.tolist():
                # Adding zero turns -0.0 into 0.0.
                texts.append(["" if math.isnan(x) else f"{x + 0.0:.12g}" for x in numbers])
            print("\n".join(map(",".join, zip(*texts, strict=True))))
