"""Damaged files and odd keys give a reading that holds together, or one clear error."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

from sumcast import InputError
from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.data import load
from sumcast.data.errors import collecting_warnings
from sumcast.data.frames import to_frame
from sumcast.data.plausibility import question
from sumcast.data.reader import read
from sumcast.data.summary import describe_doubts
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site

EXPORTS = Path(__file__).parent / "exports"
TRIES = 2000 if os.environ.get("SUMCAST_SLOW") else 50
KEYS = {
    "long-table.csv": {"column": "Measured", "where": {"Region": "North"}, "sum_over": "Grid"},
    "row-per-day.csv": {"unit": "kWh", "timezone": "Pacific/Auckland"},
    "long-headings.csv": {"column": "GridMs.TotW (Avg)"},
    "run-and-lead.csv": {"issued_column": "date", "lead_column": "hors"},
}
MORE = [
    (b"Date;SP;MWh\n2024-03-31;45;1,5\n2024-03-31;46;2\n2024-04-01;1;3\n", {}),
    (
        b"id,day,6:00,12:00,18:00,24:00\na,2024-10-27,1,2,3,4\nb,2024-10-27,4,3,2,1\n",
        {"unit": "kW", "sum_over": "id"},
    ),
    (
        b"run,step,ssrd,t2m\n2024-06-01T06:00Z,0,0,9\n2024-06-01T06:00Z,1h,9000,9\n2024-06-01T06:00Z,3,2e4,8\n",
        {"issued_column": "run", "lead_column": "step", "counter": True},
    ),
    (
        b'{"unit":"W","m":[{"id":1,"v":[[1705226400,1],[1705230000,2]]},{"id":2,"v":[[1705226400,3]]}]}',
        {"sum_over": "id"},
    ),
    (b'{"columns":["time","shortwave_radiation"],"data":[["2024-01-14",1],["2024-01-15",2]]}', {}),
    (b'{"kW":{"2024-01-14 11:00":1,"2024-01-14 12:00":2}}', {}),
]
ODD_KEYS = [
    {"counter": True},
    {"label": "end"},
    {"interval": "15min"},
    {"timezone": "America/Santiago"},
    {"unit": "kWh"},
    {"column": ["column 2", "column 3"]},
    {"sum_over": "column 1"},
    {"sum_over": "column 2"},
    {"where": {"column 2": ["1", "North", ""]}},
    {"issued_column": "column 1"},
    {"issued_column": "column 1", "lead_column": "column 2"},
    {"time_column": "column 2"},
]
TOKENS = b'|0|-1|1e18|1e99|null|[]|{}|""|Total|24:00|1999-01-01|\xff|"|\n|,|;'.split(b"|")


def damaged(rng, content):
    """Change a few words, lines or bytes, so that most of the form is left."""
    for _ in range(rng.randint(0, 3)):
        pieces = rng.choice(
            [re.split(rb'([,;\n\[\]{}]|":)', content), content.splitlines(True)]
        ) or [b""]
        place = rng.randrange(len(pieces))
        pieces[place] = rng.choice(
            [*rng.sample(TOKENS, 2), rng.choice(pieces), pieces[place][:-1], b""]
        )
        content = b"".join(pieces)
    return content


def use(source, growing, grid):
    """Read as `inspect` and as a node do."""
    reading = read(source, "detect", growing=growing)
    same_run = np.diff(reading.issued) == 0
    assert (reading.lengths > 0).all()
    assert (np.diff(reading.starts) > 0)[same_run].all()
    assert not np.isinf(reading.values).any()
    if len(to_frame(reading, source)):
        describe_doubts(reading, source.timezone, None, "pv", (46, 7))
    if reading.contents == "weather":
        load.load_weather(source, grid, growing=growing)
    else:
        power = load.load_power(source, grid, growing=growing)
        question(Site("wind", 1), grid, power, Drivers(bought=load.load_forecast(source, grid)))


@pytest.mark.parametrize("seed", range(2))
def test_only_results_or_clear_errors(write, seed):
    rng = random.Random(seed)
    paths = sorted([*EXPORTS.glob("*.?sv"), *EXPORTS.glob("*.json")])
    samples = [(path.read_bytes(), KEYS.get(path.name, {})) for path in paths]
    samples += [sample for sample in samples if sample[1]] + 2 * MORE
    errors = []
    for _ in range(TRIES):
        content, keys = rng.choice(samples)
        keys = keys | (rng.choice(ODD_KEYS) if rng.random() < 0.3 else {})
        path = write(damaged(rng, content))
        os.utime(path, (0, 0))
        try:
            with collecting_warnings():
                use(Source(path=path, **keys), rng.random() < 0.3, Grid(rng.choice([900, 3600])))
        except InputError as error:
            errors.append(str(error))
    assert TRIES / 10 < len(errors) < TRIES * 0.9
    assert [
        e for e in errors if not e.startswith(str(path)) or not e.isprintable() or len(e) > 1500
    ] == []


def test_unfolding_days_and_adding_parts_keep_to_the_limits(write, monkeypatch):
    monkeypatch.setattr("sumcast.data.table.days.MOST_ROWS", 149)
    with pytest.raises(InputError, match="too large"):
        read(Source(path=EXPORTS / "row-per-day.csv", **KEYS["row-per-day.csv"]), "power")
    rows = (f"2024-01-14T10:00Z,{number},1" for number in range(2001))
    with pytest.raises(InputError, match="over 2,000 parts"):
        read(Source(path=write(" / ".join(["time,id,MW", *rows])), sum_over="id"), "power")
