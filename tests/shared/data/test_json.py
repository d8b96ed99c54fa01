"""Most documents here say 1.5 and 2 MW for the two hours from 10:00 UTC on 14 January 2024."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sumcast import InputError
from sumcast.data import read_power, read_weather

EXPORTS = Path(__file__).parent / "exports"
A, B = "2024-01-14T10:00:00Z", "2024-01-14T11:00:00Z"
TIMES = pd.DatetimeIndex([A, B], name="time")
FRAME = pd.DataFrame({"power_mw": [1.5, 2]}, TIMES)
ROWS = [{"time": A, "value": 1500}, {"time": B, "value": 2000}]


def check(power):
    assert list(power.index) == list(TIMES)
    assert_allclose(power, [1.5, 2])


@pytest.mark.parametrize("orient", ["records", "split", "index", "columns", "table"])
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.parametrize("frame", [FRAME, FRAME.reset_index()], ids=["index", "column"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_what_pandas_writes(write, frame, orient, dates):
    if orient == "records":
        frame = FRAME.reset_index()
    check(
        read_power(
            write(frame.to_json(orient=orient, date_format="iso" if orient == "table" else dates))
        )
    )


@pytest.mark.parametrize(
    ("document", "keys"),
    [
        ({"unit": "kW", "created": A, "data": ROWS}, {}),
        ({"meta": {"unit": "kW"}, "data": ROWS}, {}),
        ({"units": {"value": "kW"}, "data": ROWS}, {}),
        (
            [{"timestamp": 1705226400 + 3600 * n, "ac": {"mw": v}} for n, v in enumerate((1.5, 2))],
            {},
        ),
        ([[A, 1.5], [B, "2"]], {"unit": "MW"}),
        (
            {
                "timezone": "Europe/Berlin",
                "kW": {"2024-01-14 11:00": 1500, "2024-01-14 12:00": 2e3},
            },
            {},
        ),
        ({"power": ROWS, "energy": ROWS[:1]}, {"sheet": "power", "unit": "kW"}),
        (
            {"unit": "kW", "meters": [{"type": t, "values": ROWS} for t in ("Production", "Use")]},
            {"where": {"type": "Production"}},
        ),
        (
            {"results": [{"series": [{"columns": ["time", "mw"], "values": [[A, 1.5], [B, 2]]}]}]},
            {},
        ),
    ],
)
def test_what_services_send(write, document, keys):
    check(read_power(write(json.dumps(document).encode("utf-16")), **keys))


def test_a_document_on_each_line(write):
    check(read_power(write(" / ".join(map(json.dumps, ROWS))), unit="kW"))


def test_runs_in_a_list(write):
    runs = [{"issued": f"2024-01-13T{hour}:00Z", "rows": ROWS} for hour in (10, 22)]
    power = read_power(write(json.dumps(runs)), unit="kW")
    check(power[pd.Timestamp("2024-01-13T22:00Z")])


def test_a_portals_energy():
    power = read_power(EXPORTS / "portal-energy.json")
    assert power.index[0] == pd.Timestamp("2024-06-01T09:00Z")
    assert_allclose(power, [0.002, 0.0025])


def test_open_meteo_keeps_one_offset_and_gives_units_apart(write):
    weather = read_weather(EXPORTS / "open-meteo.json")
    assert weather.index[0] == pd.Timestamp("2024-01-15T00:00Z")
    assert_allclose(weather[["u100", "v100"]], [[10, 0], [0, 5]], atol=1e-12)
    reply = json.loads((EXPORTS / "open-meteo.json").read_bytes()) | {"utc_offset_seconds": 7200}
    reply["daily"] = {"time": ["2024-01-15"], "sunshine": [1]}
    path = write(json.dumps([reply, reply | {"latitude": 51.5}]))
    in_summer = read_weather(path, where={"latitude": 51.5})
    assert in_summer.shift(freq="1h").equals(weather)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(ROWS)[:-9], "cut short"),
        ("[" * 100_000, "too deeply"),
        ('{"error": true, "reason": "quota"}', "no table"),
        (json.dumps({"a": ROWS, "b": ROWS}), "'a', 'b' all hold times.*`sheet`"),
        (json.dumps([*ROWS, {"time": A, "value": "\ud800 x"}]), "line 3: .*not a number"),
        (json.dumps([{"time": A, f"k{n}": 1} for n in range(5000)]), "too large"),
    ],
    ids=range(6),
)
def test_json_that_is_no_table_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_power(write(text), unit="kW")
