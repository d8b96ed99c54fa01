"""A last line without a line end, in a file that another program writes."""

import gzip
import os

import pytest

from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.data.errors import collecting_warnings
from sumcast.data.load import load_power


def text(cells, heading="MW", day=14):
    rows = (f"2024-01-{day}T{hour:02}:00Z,{cell}" for hour, cell in enumerate(cells))
    return "\n".join([f"time,{heading}", *rows]).encode()


def still(path, since=1_700_000_000):
    os.utime(path, (since, since))
    return path


def live(path):
    with collecting_warnings() as warnings:
        values = load_power(Source(path=path), Grid(3600), growing=True).values
    return [value for value in values if value == value], warnings


@pytest.mark.parametrize(
    ("heading", "cells", "mw"),
    [
        ("MW", ["12.250", "0.500", "14.794"], [12.25, 0.5, 14.794]),
        ("MW", ["12.25", "0.125", "14.794"], [12.25, 0.125, 14.794]),
        ("MW", ["1.5e+01", "2.5e-01", "1.4e+01"], [15, 0.25, 14]),
        ("MW", ['"1,5"', '"2"', '"14,75"'], [1.5, 2, 14.75]),
        ("MW,rpm", ["12,7", "5,8", "147,9"], [12, 5, 147]),
        ("MW,state", ["12,OK", "5,OK", "147,OK"], [12, 5, 147]),
        ("output", ["9 MW", "900 kW", "147 MW"], [9, 0.9, 147]),
    ],
)
def test_a_line_is_read_only_when_whole_however_long_it_stays(write, heading, cells, mw):
    whole = text(cells, heading)
    for size in range(whole.rfind(b"\n") + 1, len(whole)):
        assert live(still(write(whole[:size])))[0] in (mw[:2], mw)
    assert live(write(whole)) == (mw[:2], [])
    assert live(still(write(whole))) == (mw, [])


def test_a_line_that_cannot_be_judged_is_noted_until_it_is_ended(write):
    whole = text([11, 12, 1])
    values, (warning,) = live(still(write(whole)))
    assert values == [11, 12]
    assert "half written" in warning
    assert live(write(whole + b"4\n")) == ([11, 12, 14], [])
    assert list(load_power(Source(path=write(whole)), Grid(3600)).values) == [11, 12, 1]
    assert live(write(gzip.compress(whole))) == ([11, 12, 1], [])


def test_older_files_of_a_writer_that_never_ends_its_lines_are_whole(write, tmp_path):
    for day in (14, 15, 16):
        still(write(text([1, 2, day], day=day), f"{day}.csv"), 1_700_000_000 + day)
    assert live(tmp_path / "*.csv")[0] == [1, 2, 14, 1, 2, 15, 1, 2]
    still(write(text(["1.00", "2.00", "14"]), "14.csv"))
    assert live(tmp_path / "*.csv")[0] == [1, 2, 1, 2, 15, 1, 2]


def test_a_file_that_a_crash_cut_stays_doubted_beside_newer_ones(write, tmp_path):
    still(write(text([11, 12, 1]), "14.csv"))
    still(write(text([5], day=15) + b"\n", "15.csv"), 1_700_090_000)
    assert live(tmp_path / "*.csv")[0] == [11, 12, 5]


def test_a_line_of_json_shows_whether_it_is_whole(write):
    whole = b'{"time":"2024-01-14T00:00Z","mw":11}\n{"time":"2024-01-14T01:00Z","mw":14}'
    assert live(still(write(whole[:-2])))[0] == [11]
    assert live(write(whole))[0] == [11, 14]
