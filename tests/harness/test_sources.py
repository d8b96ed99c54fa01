"""Whole federations on sources that are not files."""

import tomllib
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
import tomli_w

from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.sources import once
from sumcast_agent.cli.status import read_status
from sumcast_harness.results import write_results
from sumcast_harness.simulation import simulate
from tests.support.deployment import Deployment, contents, sumcast_here
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.fleets import DAY_AHEAD, wind_fleet
from tests.support.open_meteo import OpenMeteo, error
from tests.support.servers import PASSWORD, Web, postgresql


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("SCADA", PASSWORD)
    monkeypatch.setattr(once, "PAUSES", (0, 0))


def in_database(made_up, file, url, own_url):
    """The same federation with every series in one long table. Returns its file."""
    long = pd.concat({"power": made_up.power.stack(), "forecast": made_up.forecast.stack()})
    rows = long.rename_axis(["series", "time", "node"]).rename("power_mw").reset_index()
    rows.to_sql("plants", sa.create_engine(own_url, poolclass=sa.NullPool), index=False)
    table = tomllib.loads(file.read_text())
    for name, node in {
        **{plant["id"]: plant for plant in table["plants"]},
        **table["groups"],
    }.items():
        for role in {"power", "forecast"} & set(node):
            query = f"SELECT time, node, power_mw FROM plants WHERE series = '{role}'"
            node[role] = {"sql": url, "query": query, "where": {"node": name}}
    (changed := file.with_name("sql.toml")).write_text(tomli_w.dumps(table))
    return changed


def assert_no_secret(folder, *secrets):
    files = contents(folder)
    assert len(files) > 10
    for secret in secrets:
        forms = {secret.encode(), quote(secret, safe="").encode()}
        assert [path for path, content in files.items() if any(f in content for f in forms)] == []


@pytest.mark.parametrize(
    "engine", ["inline", *(pytest.param(e, marks=pytest.mark.slow) for e in ("process", "dask"))]
)
def test_sql_gives_the_forecasts_that_csv_gives(tmp_path, engine):
    made_up = MadeUp(equal_plants(3), days=1)
    file = made_up.write(tmp_path, intraday={"signals": "none"})
    from_csv = simulate(file, tmp_path / "csv", "inline")
    with postgresql() as address:
        own = f"postgresql+psycopg://plant:{quote(PASSWORD, safe='')}@{address}/postgres"
        # A password that is written out must stay out of the results too.
        file = in_database(made_up, file, own.replace("+psycopg", ""), own)
        if engine == "dask":
            from distributed import LocalCluster

            from sumcast_harness.simulation.cluster import Cluster

            options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
            with (
                LocalCluster(n_workers=1, host="127.0.0.1", **options) as dask,
                Cluster(dask.scheduler_address) as cluster,
            ):
                from_sql = simulate(file, tmp_path / "sql", cluster, listen=cluster.listen)
        else:
            from_sql = simulate(file, tmp_path / "sql", engine, workers=1)
    for product in ("day-ahead", "intraday"):
        ours, theirs = (wide(each, product=product) for each in (from_sql, from_csv))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=engine == "inline", atol=1e-9)
    write_results(from_sql, tmp_path / "sql")
    assert_no_secret(tmp_path / "sql", PASSWORD)

    if engine == "inline":
        # Now the database is down.
        again = simulate(file, tmp_path / "sql", engine)
        assert any("an earlier run's copy is used" in note for note in again.notes)
        with pytest.raises(InputError, match=r"plants\['p0'\].power: postgresql://127.0.0.1"):
            simulate(file, tmp_path / "other", engine)


def test_plants_need_only_power_and_coordinates(tmp_path):
    fleet = wind_fleet(0, history=14, days=2, count=3, products=DAY_AHEAD)
    fleet.power = dict.fromkeys(fleet.power, fleet.power["p0"])
    speeds = {int(t.timestamp()): speed for t, speed in fleet.weather["p0"]["wind_speed"].items()}
    fleet.weather = {}
    table = tomllib.loads((file := fleet.write(tmp_path)).read_text())
    blind = simulate(file, tmp_path / "blind", "inline")

    def weather(name, run, valid):
        return speeds.get(valid, 8) if name.startswith("wind_speed") else 270

    with OpenMeteo(weather) as service:
        for plant in table["plants"]:
            source = {"open_meteo": "ecmwf_ifs", "url": service.url}
            plant |= {"latitude": 54.0, "longitude": 7.0, "weather": source}
        file.write_text(tomli_w.dumps(table))
        informed = simulate(file, tmp_path / "out", "inline")
        # Runs from two days before the first measurement to the end, once for the one place.
        assert len(service.asked) == 4 * (2 + 14 + 2) + 1
        service.faults = [None, error(429, "Daily API request limit exceeded.")] * 4
        with pytest.raises(InputError, match=r"quota.*run this again later"):
            simulate(file, tmp_path / "other", "inline")

    def miss(backtest):
        forecast = wide(backtest)["p0"].droplevel("issued")
        return np.sqrt(((forecast - fleet.power["p0"]) ** 2).mean())

    assert_adds_up(informed)
    assert miss(informed) < 0.8 * miss(blind)
    assert any("CC BY 4.0" in note for note in informed.notes)


@pytest.mark.slow
def test_an_audit_and_a_lone_plant_read_from_sql(tmp_path):
    for count, days, command in ((3, 12, "audit"), (1, 1, "simulate")):
        made_up = MadeUp(equal_plants(count), days=days)
        file = made_up.write(folder := tmp_path / command)
        url = f"sqlite:///{folder}/scada.db"
        sumcast_here(command, in_database(made_up, file, url, url), "--out", folder / "out")
        forecasts = pd.read_csv(folder / "out/forecasts.csv")
        assert set(forecasts[forecasts["node"] == "p0"]["status"]) <= {"ok", "alone"}
        assert (forecasts["node"] == "p0").sum() == 24 * days


@pytest.mark.slow
def test_a_live_federation_issues_while_its_sources_are_down(tmp_path):
    made_up = MadeUp(equal_plants(3), days=1)
    url = f"sqlite:///{tmp_path}/scada.db"
    file = in_database(made_up, made_up.write(tmp_path), url, url)
    vendor = (tmp_path / "forecast-0.csv").read_text()
    at = f"{made_up.start}T00:00:00Z"
    with (
        Web(lambda r: (500, f'{{"error": "{r.headers["Key"]}"}}')) as failing,
        Web(lambda _: hanging.closing.wait() and None) as hanging,
        Deployment.init(file, tmp_path / "nodes", deadline="60s") as nodes,
    ):
        nodes.configure("p0", forecast={"url": failing.url, "headers": {"Key": "${SCADA}"}})
        nodes.configure("p1", forecast={"url": hanging.url, "timeout": "1h"})
        nodes.configure("p2", availability="missing.csv")
        nodes.configure("coordinator", groups={"total": {"forecast": failing.url}})
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        rows = nodes.issue("day-ahead", at)
        nodes.wait(lambda: all(map(nodes.forecasts, nodes.plants)))
        rows += [row for plant in nodes.plants for row in nodes.forecasts(plant)]
        statuses = {row["node"]: row["status"] for row in rows}
        assert statuses == {"p0": "fallback", "p1": "fallback", "p2": "ok", "total": "fallback"}
        for plant, cause in (("p0", "500"), ("p1", "not answered"), ("p2", "no such file")):
            assert cause in sumcast_here("agent", "status", nodes.folder(plant)).stdout
            assert nodes.logged(plant, cause)
        assert any("forecast source is down" in text for text in nodes.status()["warnings"])

        failing.answer = lambda _: vendor
        nodes.wait(lambda: "down" not in str(read_status(nodes.folder("p0"))["warnings"]))
        nodes.wait(lambda: len(nodes.logged("p0", "fitted", plant="p0")) >= 2)
        later = pd.Timestamp(at) + pd.Timedelta(seconds=24 * HOUR)
        nodes.issue("day-ahead", later.isoformat())
        nodes.wait(lambda: nodes.forecasts("p0")[-1]["status"] == "ok")
    assert_no_secret(tmp_path / "nodes", PASSWORD)
