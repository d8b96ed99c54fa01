"""`sumcast simulate` as a user runs it."""

import json
import os
import signal
import subprocess
import time
import tomllib
from pathlib import Path

import pandas as pd
import psutil
import pytest

from sumcast_harness.synthetic import write_federation
from tests.support.deployment import SUMCAST, edit_toml, refusal, sumcast, sumcast_here
from tests.support.federations import MadeUp, equal_plants


def agents_of(out):
    found = []
    for process in psutil.process_iter(["cmdline", "status"]):
        words = process.info["cmdline"] or []
        if "agent" in words and any(word.startswith(str(out)) for word in words):
            found.append(process)
    return found


def test_a_missing_data_file_is_named_before_anything_starts(tmp_path):
    path = MadeUp(equal_plants(3)).write(tmp_path)
    (tmp_path / "forecast-1.csv").unlink()
    message = refusal("simulate", path, "--out", tmp_path / "out")
    assert "plants['p1']" in message
    assert "forecast-1.csv" in message
    assert not (tmp_path / "out").exists()


def test_a_bad_federation_file_or_model_gives_one_message(tmp_path):
    assert "cannot be read" in refusal("simulate", tmp_path / "none.toml", "--out", tmp_path)
    path = MadeUp(equal_plants(3)).write(tmp_path, plants={"p0": {"model": "svm"}})
    assert "svr" in refusal("simulate", path, "--out", tmp_path / "out")


def test_a_folder_that_is_not_a_simulations_is_left_alone(tmp_path):
    (tmp_path / "nodes").mkdir()
    (tmp_path / "nodes/mine").touch()
    path = MadeUp(equal_plants(3)).write(tmp_path)
    assert "another --out" in refusal("simulate", path, "--out", tmp_path)
    assert (tmp_path / "nodes/mine").exists()


def test_a_file_that_only_its_plant_reads_fails_clearly_and_leaves_no_process(tmp_path):
    path = MadeUp(equal_plants(3)).write(tmp_path)
    (tmp_path / "forecast-2.csv").write_text(
        "time,output\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2\n"
    )
    done = sumcast("simulate", path, "--out", tmp_path / "out", check=False)
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert done.returncode == 2
    assert "forecast-2.csv" in message
    assert "unit" in message
    assert "Traceback" not in done.stderr
    assert agents_of(tmp_path / "out") == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_simulation_leaves_no_process(tmp_path, number):
    path = MadeUp(equal_plants(3), days=300).write(tmp_path, backtest={"refit": "1d"})
    out = tmp_path / "out"
    command = [*SUMCAST, "simulate", path, "--out", out, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        log = out / "nodes/coordinator/node.log"
        while not (log.exists() and "published" in log.read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        (agent,) = agents_of(out)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    if number == signal.SIGKILL:
        psutil.wait_procs([agent], timeout=30, callback=None)
    else:
        assert process.returncode == 130
    assert agents_of(out) == []


@pytest.mark.parametrize("name", ["simulate", "demo", "audit"])
def test_sigterm_stops_a_command_in_the_background_of_a_script(tmp_path, name):
    out = tmp_path / "out"
    command = [*SUMCAST, name, "--out", out]
    if name != "demo":
        command.append(MadeUp(equal_plants(3), days=300).write(tmp_path, backtest={"refit": "1d"}))
    # A shell ignores SIGINT for such a job, and the command inherits that.
    ignoring_sigint = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    with subprocess.Popen([*ignoring_sigint, *command], stderr=subprocess.PIPE, text=True) as job:
        try:
            while not (out / "nodes/coordinator/state.db").exists():
                assert job.poll() is None
                time.sleep(0.05)
            job.send_signal(signal.SIGTERM)
            assert "Traceback" not in job.communicate(timeout=60)[1]
        finally:
            job.kill()
    assert job.returncode == 130
    assert agents_of(out) == []


@pytest.mark.skipif("SUMCAST_DATA" not in os.environ, reason="SUMCAST_DATA is not set")
@pytest.mark.slow
def test_a_month_of_real_wind_farms_in_three_regions(tmp_path):
    source = Path(os.environ["SUMCAST_DATA"], "gefcom2014-wind").resolve()
    for farm in source.glob("farm*"):
        (tmp_path / farm.name).symlink_to(farm)
    text = (source / "regions.toml").read_text().replace("end = 2014-01-01", "end = 2013-01-31")
    (tmp_path / "regions.toml").write_text(text)
    sumcast("simulate", tmp_path / "regions.toml", "--out", tmp_path, "--workers", 2)
    scores = pd.read_csv(tmp_path / "scores.csv").query("horizon == 'all'").set_index("node")
    assert len(scores) == 14
    assert (scores.nrmse < 0.7 * scores.persistence_nrmse).all()
    assert json.loads((tmp_path / "summary.json").read_text())["admm_rounds"] <= 12
    assert set(pd.read_csv(tmp_path / "forecasts.csv").status) == {"ok"}


@pytest.mark.parametrize("plants", [1, 3])
@pytest.mark.parametrize("product", ["day_ahead", "intraday"])
def test_a_day_ahead_backtest_names_the_plants_without_weather(tmp_path, plants, product):
    path = write_federation(tmp_path, wind=3, pv=0, history_days=12, days=1)
    table = tomllib.loads(path.read_text())
    del table["plants"][0]["weather"]
    other = {"day_ahead": "intraday", "intraday": "day_ahead"}[product]
    edit_toml(path, plants=table["plants"][:plants], groups=None, **{other: None})
    sumcast_here("simulate", path, "--out", tmp_path / "out", "--engine", "inline")
    notes = json.loads((tmp_path / "out/summary.json").read_text())["notes"]
    named = [note for note in notes if "neither weather nor a bought forecast for wind-1." in note]
    assert len(named) == (product == "day_ahead")
