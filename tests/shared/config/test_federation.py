import pytest

from sumcast.config.exposure import exposure_warnings
from sumcast.config.federation import load_federation
from sumcast.core.errors import InputError


def plants(count, extra=""):
    entry = '[[plants]]\nid = "p{}"\nkind = "wind"\ncapacity_mw = 2\npower = "secret.csv"\n'
    return "".join(entry.format(k) for k in range(count)) + extra


def load(folder, text, encoding="utf-8"):
    path = folder / "federation.toml"
    path.write_bytes(text.encode(encoding))
    federation = load_federation(path)
    federation.check_can_federate(path)
    return federation


ON = "[day_ahead]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("resolutoin = '1h'\n" + ON + plants(3), "resolutoin. Did you mean resolution?"),
        (ON + "metod = 'ols'\n" + plants(3), "day_ahead.metod. Did you mean method?"),
        (ON + "collusion = 1\n" + plants(3), "belongs under the top of the file"),
        (ON + plants(3, "wether = 'w.csv'"), "plants['p2'].wether. Did you mean weather?"),
        (ON + plants(3, "weather = {path = 'w', unti = 'MW'}"), "Did you mean unit?"),
        (ON + "method = 'wsl'\n" + plants(3), "'wls'"),
        (ON + "gate = 12\n" + plants(3), "day_ahead.gate: 12 is not a duration"),
        (ON + "quantiles = [10, 90]\n" + plants(3), "day_ahead.quantiles[1]"),
        ("resolution = '7min'\n" + ON + plants(3), "divide an hour"),
        ("timezone = 'Europe/Lisboa'\n" + ON + plants(3), "Europe/Lisbon"),
        (ON + plants(3).replace("= 2", "= -2", 1), "plants['p0'].capacity_mw"),
        (ON + plants(3).replace("= 2", "= nan", 1), "plants['p0'].capacity_mw"),
        (ON + plants(3).replace('kind = "wind"\n', "", 1), "plants['p0'].kind is missing"),
        (ON + plants(3).replace("p1", "P0"), "'p0' appears twice"),
        (ON + plants(3).replace("p1", "coordinator"), "reserved"),
        (ON + plants(3).replace("p1", "a\\nb"), "control character"),
        (ON + plants(3, "weather = 'w'\nforecast = 'f'"), "either weather or forecast"),
        (ON + plants(3, "latitude = 3"), "both latitude and longitude"),
        (ON + plants(3, "[groups.g]\nplants = ['p11']"), "Did you mean 'p1'?"),
        (ON + plants(5, "[groups.g]\nplants = ['p0', 'p1']"), "the cell 'g' holds only p0, p1"),
        (ON + plants(2), "the cell 'total'"),
        ("collusion = 2\n" + ON + plants(4), "committee of 5"),
        ("min_plants = 2\n" + ON + plants(4), "Raise it to 3"),
        (plants(3), "no product is on"),
        ("[intraday]\nestimator = 'boosting'\n" + plants(3), "solve_at"),
        ("[intraday]\nwithin = ['nord']\n" + plants(3), "no group 'nord'"),
        ("[backtest]\nstart = 2025-02-01\nend = 2025-01-01\n" + ON + plants(3), "after start"),
        (ON + "gate = \n" + plants(3), "line 2"),
        ("", "plants is missing"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(tmp_path, text, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    assert words in str(error.value)
    assert str(error.value).startswith(str(tmp_path / "federation.toml"))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = "name = 'Süd'\n" + ON + plants(3)
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == load(tmp_path, text)


def test_collusion_defaults_to_two_only_where_every_cell_can_bear_it(tmp_path):
    assert load(tmp_path, ON + plants(5)).threshold == 1
    assert load(tmp_path, ON + plants(6)).threshold == 2
    assert load(tmp_path, ON + plants(7, "[groups.g]\nplants = ['p0', 'p1', 'p2']")).threshold == 1


def test_the_public_part_has_no_private_key(tmp_path):
    text = ON + plants(3, "model = 'secret'\n[groups.total]\nweather = 'secret.csv'")
    federation = load(tmp_path, text)
    assert federation.plants[0].power.path == tmp_path / "secret.csv"
    assert "secret" not in federation.public().model_dump_json()


def test_intraday_takes_the_day_ahead_settings_that_it_leaves_out(tmp_path):
    text = ON + "method = 'ols'\nbounds = 'none'\n[intraday]\nmethod = 'wls'\n" + plants(3)
    intraday = load(tmp_path, text).public().intraday
    assert (intraday.method, intraday.bounds) == ("wls", "none")


def test_a_plant_that_dwarfs_its_cell_is_warned_of(tmp_path):
    (warning,) = exposure_warnings(load(tmp_path, ON + plants(3).replace("= 2", "= 96", 1)))
    assert warning.startswith("p0 has 96%")


def test_a_wind_farm_among_pv_plants_is_warned_of(tmp_path):
    (warning,) = exposure_warnings(load(tmp_path, ON + plants(4).replace('"wind"', '"pv"', 3)))
    assert "cover only p3" in warning
