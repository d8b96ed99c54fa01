"""A plant's own class in whole federations."""

import asyncio
import shutil
import sys
from contextlib import closing

import numpy as np
import pytest

from sumcast import InputError
from sumcast.config.federation import load_federation
from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.inputs.notes import kept_notes
from sumcast.state.store import Store
from sumcast_agent.config import load_config
from sumcast_agent.values.plant import Plant
from sumcast_coordinator.coordinator import Coordinator
from sumcast_harness.nodes import Nodes
from sumcast_harness.simulation import cluster, simulate
from tests.support import own_models
from tests.support.dask import local_cluster
from tests.support.deployment import sumcast_here
from tests.support.federations import MadeUp, equal_plants, wide


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a federation whose plant p0 has a class, in a module beside the file."""
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def write(**options):
        made = MadeUp(equal_plants(3), history=10, days=1)
        own = {"weather": "wind.csv", "model": "beside:Fickle", "model_options": options}
        file = made.write(tmp_path / "data", bought=False, plants={"p0": own})
        speed = made.forecast["p0"].rename("wind_speed").rename_axis("time")
        speed.to_csv(file.parent / "wind.csv")
        shutil.copy(own_models.__file__, file.parent / "beside.py")
        return file

    yield write
    sys.modules.pop("beside", None)


@pytest.fixture(params=["inline", "process", pytest.param("dask", marks=pytest.mark.slow)])
def run(request, tmp_path, monkeypatch):
    if request.param != "dask":
        workers = 1 if request.param == "process" else None
        yield lambda file: simulate(file, tmp_path / "out", request.param, workers=workers)
        return
    send = cluster.Cluster._send

    def send_and_hide(self, worker, folder):
        send(self, worker, folder)
        (tmp_path / "data/beside.py").unlink(missing_ok=True)  # As on another machine.

    monkeypatch.setattr(cluster.Cluster, "_send", send_and_hide)
    with (
        local_cluster(tmp_path, workers=1) as local,
        cluster.Cluster(local.scheduler_address) as engine,
    ):
        yield lambda file: simulate(file, tmp_path / "out", engine, listen=engine.listen)


def test_every_engine_runs_the_class_and_only_its_plant_knows_its_name(write, run, tmp_path):
    backtest = run(write(mark=str(tmp_path / "asked"), during="never"))
    assert (tmp_path / "asked").exists()
    assert "fallback" not in set(wide(backtest, "status")["p0"])
    nodes = tmp_path / "out/nodes"
    knowing = [p for p in nodes.rglob("*") if p.is_file() and b"Fickle" in p.read_bytes()]
    assert knowing == [nodes / "p0/agent.toml"]
    assert (nodes / "p0" / SIGNED_FEDERATION).exists()


def test_a_failing_class_ends_a_backtest_with_one_error(write, run):
    with pytest.raises(InputError, match=r"^p0: model 'beside:Fickle': its fit raised SystemExit"):
        run(write(fault="exits", during="fit"))


def test_a_live_plant_forecasts_without_its_class_and_says_why(write, tmp_path):
    file = write(fault="nan")
    sumcast_here("init", file, "--out", tmp_path / "nodes")
    federation = load_federation(file).public()
    now = int(np.datetime64("2024-01-11", "s").astype(int))
    slots = federation.grid.slot(now) + np.arange(24)

    async def forecast(plant):
        pipeline, data = await plant.fitted(now)
        model = pipeline.base.forecaster
        return model.predict(slots, np.full(24, now), data.drivers, data.measured)

    with closing(Store(tmp_path / "nodes/p0")) as store:
        said = asyncio.run(forecast(Plant(load_config(tmp_path / "nodes/p0"), federation, store)))
        assert any("its predict returned NaN" in note for note in kept_notes(store))
    assert said.fallback.all()
    assert np.ptp(said.mw) > 1


def test_neither_the_authority_nor_the_coordinator_imports_a_class(write, tmp_path):
    file = write()
    sys.path.append(str(file.parent))
    nodes = Nodes(load_federation(file), tmp_path / "nodes")
    nodes.enrol()
    sumcast_here("ca", "sign", nodes.authority, file)
    assert b"Fickle" not in (nodes.authority / SIGNED_FEDERATION).read_bytes()
    nodes.configure_coordinator()
    with (nodes.coordinator / "coordinator.toml").open("a") as settings:
        settings.write('[groups.total]\nmodel = "beside:Fickle"\n')
    with pytest.raises(InputError, match="only a plant may name"):
        Coordinator(nodes.coordinator, live=False)
    file.write_text(
        file.read_text().replace("[groups.total]", '[groups.total]\nmodel = "beside.A"')
    )
    file.write_text(file.read_text().replace('"beside:Fickle"', '"svr"'))
    with pytest.raises(InputError, match=r"groups\.total: .*only a plant may name"):
        simulate(file, tmp_path / "out")
    assert "beside" not in sys.modules
