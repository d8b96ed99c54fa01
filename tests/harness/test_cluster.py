"""The dask engine, on a cluster bound to loopback."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from sumcast import InputError
from sumcast.data.load import files_of
from sumcast_agent.config import load_config
from sumcast_harness.simulation import cluster as engine
from sumcast_harness.simulation import simulate
from tests.support.dask import local_cluster
from tests.support.deployment import SUMCAST, free_addresses, refusal, sumcast_here
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.waiting import until

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path):
    with local_cluster(tmp_path, workers=2) as local:
        yield local


@pytest.fixture
def file(tmp_path):
    return MadeUp(equal_plants(4), days=2).write(tmp_path / "data")


def agents(tmp_path):
    """The agent processes of this test's workers, with their folders."""
    found = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if folders := [word for word in process.cmdline() if f"{tmp_path}/workers" in word]:
                found[process] = list(map(Path, folders))
    return found


def nothing_is_left(tmp_path):
    # Unlike `rglob`, `os.walk` bears with folders that a worker is removing meanwhile.
    folders = (name for _, names, _ in os.walk(tmp_path / "workers") for name in names)
    return not agents(tmp_path) and not any(name.startswith("sumcast-") for name in folders)


def on_cluster(dask, file, **options):
    with engine.Cluster(dask.scheduler_address, **options) as cluster:
        return simulate(file, file.parent / "dask", cluster, listen=cluster.listen)


def test_results_equal_the_inline_engines_though_an_agent_is_killed(dask, tmp_path):
    made_up = MadeUp(equal_plants(5), history=22, days=1)
    settings = {"intraday": {"block": "21d"}, "plants": {"p0": {"power": "parts/*.csv"}}}
    file = made_up.write(tmp_path / "data", **settings)
    (parts := file.parent / "parts").mkdir()
    header, *rows = (file.parent / "power-0.csv").read_text().splitlines(keepends=True)
    (parts / "a.csv").write_text("".join([header, *rows[:300]]))
    (parts / "b.csv").write_text("".join([header, *rows[300:]]))

    with ThreadPoolExecutor() as pool:
        running = pool.submit(on_cluster, dask, file)
        until(lambda: len(agents(tmp_path)) == 2)
        placed = agents(tmp_path)
        assert {folders[0].parent.parent for folders in placed.values()} == {
            Path(worker.local_directory) for worker in dask.workers.values()
        }
        for folder in (folder for folders in placed.values() for folder in folders):
            config = load_config(folder)
            assert config.coordinator.startswith("127.0.0.1:")
            for path in [*files_of(config.power), *files_of(config.forecast[0])]:
                assert path.is_relative_to(folder)
        victim, folders = placed.popitem()
        until(lambda: "fitted" in (folders[0] / "node.log").read_text())
        victim.kill()
        remote = running.result()

    inline = simulate(file, tmp_path / "inline", "inline")
    assert nothing_is_left(tmp_path)
    assert remote.engine == "dask"
    log = (file.parent / "dask/nodes" / folders[0].name / "node.log").read_text()
    assert log.count('"connected"') == 2 * len(folders)
    assert set(remote.ledger["plant"]) == set(made_up.capacities)
    assert_adds_up(remote)
    for product in ("day-ahead", "intraday"):
        ours, theirs = (wide(each, product=product) for each in (remote, inline))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
        pd.testing.assert_frame_equal(*(wide(each, "status", product) for each in (remote, inline)))


def test_a_cluster_runs_the_guard_gates_scenarios_and_blends_as_one_process_does(dask, tmp_path):
    made_up = MadeUp(equal_plants(6), history=23, days=1)
    day_ahead = {"gate": ["14h", "2h"], "days": 2, "scenarios": 5, "block": "21d"}
    plants = {
        "p0": {"forecast": ["forecast-0.csv", "forecast-1.csv"], "improve": True},
        "p1": {"owner": "p2", "availability": "limits.csv"},
        "p3": {"power": {"sql": "sqlite:///meter.db", "query": "SELECT * FROM power"}},
    }
    settings = {"guarded": True, "day_ahead": day_ahead, "intraday": {"block": "21d"}}
    file = made_up.write(tmp_path / "data", plants=plants, **settings)
    (file.parent / "limits.csv").write_text("from,to,available_mw\n2024-01-24,2024-01-27,1\n")
    with closing(sqlite3.connect(file.parent / "meter.db")) as database:
        pd.read_csv(file.parent / "power-3.csv").to_sql("power", database, index=False)

    remote = on_cluster(dask, file)
    inline = simulate(file, tmp_path / "inline", "inline")
    assert {"confirmation", "signal shares"} <= set(remote.ledger.kind)
    assert wide(remote)["p1"].max() <= 1
    for product in ("day-ahead", "intraday"):
        ours, theirs = (wide(each, product=product) for each in (remote, inline))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    ours, theirs = ([each.mw for each in run.scenarios()] for run in (remote, inline))
    assert len(ours) == 7
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


def test_bad_data_is_named_by_its_path_on_this_machine(dask, file, tmp_path):
    (bad := file.parent / "forecast-2.csv").write_text("time,power_mw\nsoon,much\n")
    done = sumcast_here(
        *("simulate", file, "--out", tmp_path / "out", "--engine", "dask"),
        *("--scheduler", dask.scheduler_address, "--workers", 1),
        check=False,
    )
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(f"error: {bad}")
    assert nothing_is_left(tmp_path)


def test_a_lost_worker_ends_the_run_with_one_error(dask, file, tmp_path):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(on_cluster, dask, file, groups=3)
        until(lambda: len(agents(tmp_path)) == 3)
        lost = dask.workers[0]
        dask.sync(lost.close)
        with pytest.raises(InputError, match=f"^{lost.address}: this Dask worker was lost"):
            running.result()
    until(lambda: nothing_is_left(tmp_path))


def test_ctrl_c_clears_the_workers(dask, file, tmp_path):
    command = [*SUMCAST, "simulate", file, "--out", tmp_path / "out", "--engine", "dask"]
    command += ["--scheduler", dask.scheduler_address, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as harness:
        until(lambda: agents(tmp_path))
        harness.send_signal(signal.SIGINT)
        assert "Traceback" not in harness.communicate(timeout=60)[1]
    assert harness.returncode == 130
    assert nothing_is_left(tmp_path)


def test_workers_clear_up_after_a_harness_that_falls_silent(dask, file, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "_LEASE_SECONDS", 3)
    silent = threading.Event()

    def renew(cluster):
        try:
            while not agents(tmp_path):
                cluster._tell(cluster._workers[0], "renew")
            until(lambda: nothing_is_left(tmp_path))
            silent.set()
        finally:  # Nothing else ends the run.
            cluster._failure = "silent"

    monkeypatch.setattr(engine.Cluster, "_renew", renew)
    # The run must not end before the lease does.
    monkeypatch.setattr(engine, "point_agents_at", lambda nodes, _: nodes.configure_agents(nowhere))
    with closing(socket.create_server(("127.0.0.1", 0))) as mute:
        nowhere = f"127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(InputError, match="silent"):
            on_cluster(dask, file, groups=1)
    assert silent.is_set()


def test_an_address_that_cannot_be_used_is_refused(dask, file):
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"--address: cannot listen on {address}"):
            on_cluster(dask, file, address=address)

    # As behind a router that does not forward the port: it listens here and is sought there.
    with engine.Cluster(dask.scheduler_address, address="127.0.0.2:0") as cluster:
        assert cluster.listen == "127.0.0.2:0"
        with pytest.raises(InputError, match=r"cannot reach the coordinator at 127\.0\.0\.2"):
            simulate(file, file.parent / "dask", cluster, listen="127.0.0.1:0")


def test_a_cluster_that_is_not_there_is_refused_before_anything_is_written(
    dask, file, tmp_path, monkeypatch
):
    monkeypatch.setattr(engine, "CONNECT_SECONDS", 0.5)
    command = ("simulate", file, "--out", tmp_path / "out")
    at = (*command, "--engine", "dask", "--scheduler")
    assert "Add --scheduler" in refusal(*command, "--engine", "dask")
    assert "Add --engine dask" in refusal(*command, "--scheduler", dask.scheduler_address)
    assert "is not HOST:PORT" in refusal(*at, dask.scheduler_address, "--address", "7450")
    for address in (*free_addresses(1), "nonsense://127.0.0.1:1", "127.0.0.1:port"):
        assert "cannot reach a Dask scheduler" in refusal(*at, address)
    monkeypatch.setattr(engine, "CONNECT_SECONDS", 2)
    dask.scale(0)
    until(lambda: not dask.scheduler.workers)
    assert "has no workers" in refusal(*at, dask.scheduler_address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "sumcast[dask]" in refusal(*at, dask.scheduler_address)
    assert not (tmp_path / "out").exists()
