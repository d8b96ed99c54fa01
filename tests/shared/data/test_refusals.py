import gzip
import random
from pathlib import Path

import openpyxl
import pytest

from sumcast import InputError
from sumcast.data import read_power

A, B, C = (f"2024-01-14 {hour}:00" for hour in (10, 11, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,MW / {A},1 / {B},1.2.3", "line 3: '1.2.3' is not a number"),
        (f"time,MW / {A},1 /  / {B},many", "line 4: .*`missing`"),
        (f"time;MW / {A};1,5 / {B};1,25 / {C};1.5", "line 4: .*`decimal`"),
        (f"time;kW / {A};1,250 / {B};980", "line 2: .*`decimal`"),
        (f"time,MW / {A},1,5 / {B},2,5", "line 2: there are 3 cells"),
        (f'time,MW,note / {A},1,"open / {B},2, / {C},3,', "line 2: a quotation mark"),
        (f"time,MW / {A},1 / 2024-02-30 10:00,2", "line 3: .*not a possible date"),
        (f"time,MW / {A},1 / 2024-01-14 24:30,2", "line 3: .*not a possible date"),
        (f"time,MW / {A},1 / soon,2 / {C},3", "line 3: 'soon' is not a date"),
        (f"time,MW / {A},1 / ,2 / {C},3", "line 3: '' is not a date"),
        (f"time,MW / 2024-01-14 9:xx,1 / {A},2 / {B},3", "line 2: .*not a date"),
        (f"time,MW / {A},1 / {B},2 / 14th of it,3", "line 4: .*not a date"),
        ("time,MW / 10:00,1 / 11:00,2", "date_format"),
        ("time,MW / 01/01/2024,1 / 01/02/2024,2 / 01/03/2024,3", "date_format"),
        ("time,MW / 13/01/2024 10:00,1 / 01/14/2024 10:00,2", "not a possible date"),
        (f"time,A (MW),B (MW) / {A},1,2", "`column`.*'A \\(MW\\)', 'B \\(MW\\)'"),
        (f"time,A (kW),B (kWh) / {A},1,2", "`column`"),
        (f"time,Park 24 MW / {A},1", "`unit`"),
        (f"time,Irradiance (W/m²) / {A},1", "`unit`"),
        (f"time,Yield (kWh/kWp) / {A},1", "`unit`"),
        (f"time,Power (%) / {A},1", "`unit`"),
        (f"Size,24 MW / time,power / {A},1", "`unit`"),
        (
            f"time,MW / {A},1 / {B},1 / {C},1 / time,kW / 2024-01-14 13:00,1",
            "line 5: another table",
        ),
        (f"Time zone: IST / time,MW / {A},1", "`timezone`"),
        ("Date,Hour,MW / 2024-01-14,1,5 / 2024-01-14,2,5", "`label`"),
        (f"a,b,MW / {A},{B},1 / {B},{C},1", "`time_column`"),
        (f"time,Total yield (kWh) / {A},10 / {B},12 / {C},15", "`counter`"),
        (f"start,end,MW / {A},{C},1 / {B},{C},2", "lines 2 and 3 .*overlap"),
        (f"time,MW / {A},1 / {B},2 / 2024-01-14,3", "line 4: .*total"),
        (f"time,North power,South / {A},1,2", "`column`"),
        ("<html><table>", "HTML"),
        ("just some words", "no table"),
        (b"", "empty"),
        (b"\x89PNG\x00\x00\x01", "not text"),
        (gzip.compress(b"time,MW\n" * 99, mtime=0)[:-9], "unpacked"),
        (b"PAR1 and no more", "Parquet"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(write, text, message):
    with pytest.raises(InputError, match=rf"export\.csv: .*{message}"):
        read_power(write(text))


@pytest.mark.parametrize(
    "keys",
    [
        {"unit": "horses"},
        {"column": "other"},
        {"counter": True},
        {"date_format": "soon"},
        {"date_format": "%Q"},
        {"encoding": "rot13"},
        {"label": "middle"},
        {"colum": "MW"},
    ],
)
def test_a_wrong_key_is_named(write, keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        read_power(write(f"time,MW / {A},1 / {B},2"), **keys)


def test_conflicts_between_files_name_both(write, tmp_path):
    write(f"time,MW / {A},1 / {B},2", "1.csv")
    write(f"time,MW / {B},3", "2.csv")
    with pytest.raises(InputError, match=r"1\.csv: line 3 and .*2\.csv: line 2"):
        read_power(tmp_path / "*.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_input_past_the_limit_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr("sumcast.data.rows.gather.MOST_BYTES", 10_000)
    with pytest.raises(InputError, match="too large"):
        read_power(write(pack(b"time,MW\n" + f"{A},1\n".encode() * 1000)))


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="too large"):
        read_power(tmp_path / "book.xlsx")


def test_damaged_files_are_read_or_refused_but_never_crash(write):
    rng = random.Random(1)
    samples = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("exports/*.?sv"))]
    refused = 0
    for _ in range(300):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content))
            content[start : start + rng.randint(0, 9)] = rng.choices(b'019,;.:-"\n \xff', k=2)
        try:
            assert read_power(write(bytes(content))).index.is_unique
        except InputError:
            refused += 1
    assert 0 < refused < 300
