"""`sumcast init`, and looking at nodes that have never run."""

import json
import re
from pathlib import Path

import pytest

from sumcast.config.plant import Inputs, Policy
from sumcast_agent.config import AgentConfig
from sumcast_coordinator.config import CoordinatorConfig
from tests.support.deployment import COORDINATOR, Deployment, contents, refusal, small_federation
from tests.support.deployment import sumcast_here as run


@pytest.fixture
def file(tmp_path):
    return small_federation(tmp_path / "data", history_days=1, days=1)


@pytest.mark.parametrize(
    ("address", "listen", "dialled"),
    [
        ("hub.example:7000", "0.0.0.0:7000", "hub.example:7000"),
        ("localhost:7000", "localhost:7000", "localhost:7000"),
        ("192.0.2.1:7000", "192.0.2.1:7000", "192.0.2.1:7000"),
        ("[::1]:7000", "[::1]:7000", "[::1]:7000"),
        ("0.0.0.0:7000", "0.0.0.0:7000", "127.0.0.1:7000"),
    ],
)
def test_the_address_gives_one_to_bind_and_one_to_dial(file, tmp_path, address, listen, dialled):
    run("init", file, "--out", tmp_path / "nodes", "--address", address)
    nodes = Deployment(tmp_path / "nodes")
    assert nodes.settings(COORDINATOR)["listen"] == listen
    assert nodes.settings("wind-1")["coordinator"] == dialled
    assert not (nodes.folder(COORDINATOR) / "http.token").exists()


def test_an_api_beyond_loopback_gets_a_private_token(file, tmp_path):
    done = run("init", file, "--out", tmp_path / "nodes", "--http", "0.0.0.0:8000")
    token = tmp_path / "nodes/coordinator/http.token"
    assert token.stat().st_mode & 0o777 == 0o600 and len(token.read_text()) > 40
    assert str(token) in done.stdout and token.read_text().strip() not in done.stdout


def test_init_shares_a_folder_with_data_but_never_overwrites_a_node(file, tmp_path):
    run("init", file, "--out", file.parent)
    (file.parent / "ca/ca.key").unlink()
    before = contents(tmp_path)
    assert "never overwritten" in refusal("init", file, "--out", file.parent)
    assert contents(tmp_path) == before


def test_bad_input_writes_nothing(file, tmp_path):
    command = ("init", file, "--out", tmp_path / "nodes")
    assert "--address" in refusal(*command, "--address", "hub")
    assert "port 0" in refusal(*command, "--address", "hub:0")
    assert "--http" in refusal(*command, "--http", "127.0.0.1:7450")
    (file.parent / "wind-4/power.csv").unlink()
    assert "wind-4" in refusal(*command)
    assert not (tmp_path / "nodes").exists()


def test_nodes_can_be_looked_at_before_any_run_and_are_left_alone(file, tmp_path):
    nodes = Deployment.init(file, tmp_path / "nodes")
    plant, before = nodes.folder("wind-1"), contents(tmp_path)
    assert "not running" in run("coordinator", "status", nodes.folder(COORDINATOR)).stdout
    status = json.loads(run("agent", "status", plant, "--json").stdout)
    assert (status["running"], status["connected"], status["serial"]) == (False, False, 1)
    assert run("agent", "forecasts", plant, "--since", "2025-01-01").stdout.count("\n") == 1
    assert "empty" in run("agent", "ledger", plant).stderr
    assert contents(tmp_path) == before
    for command in ("status", "forecasts", "ledger"):
        assert "agent.toml" in refusal("agent", command, tmp_path / "typo")
    assert "coordinator.toml" in refusal("coordinator", "status", plant)


def test_status_says_what_an_unenrolled_plant_lacks_and_a_damaged_store_is_named(tmp_path):
    run("agent", "init", tmp_path, "--id", "a", "--coordinator", "127.0.0.1:7450")
    assert "Get it from the consortium's authority" in run("agent", "status", tmp_path).stdout
    (tmp_path / "state.db").write_bytes(b"not a database" * 100)
    assert "state.db: cannot be read" in refusal("agent", "forecasts", tmp_path)


@pytest.mark.parametrize(
    ("page", "tables"),
    [("aggregator", (CoordinatorConfig, Inputs)), ("plant", (AgentConfig, Policy))],
)
def test_the_guides_list_every_key(page, tables):
    text = (Path(__file__).parents[2] / f"docs/deploy-{page}.md").read_text()
    listed = "".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE))
    assert [key for table in tables for key in table.model_fields if f"`{key}`" not in listed] == []


def test_an_agents_metrics_have_every_alarm_of_the_guide(tmp_path):
    run("agent", "init", tmp_path, "--id", "a", "--coordinator", "127.0.0.1:7450")
    metrics = run("agent", "status", tmp_path, "--metrics").stdout
    text = (Path(__file__).parents[2] / "docs/deploy-plant.md").read_text()
    section = text.split("\n### Alarms\n")[1].split("\n#")[0]
    _, *listed = re.findall(r"(?m)^\| `(\w+)` \|", section)
    assert re.findall(r'sumcast_agent_alarm\{name="(\w+)"', metrics) == listed
