"""The authority may be upgraded before any node: it keeps its register, and old nodes follow it."""

import json
import shutil
import tomllib

import pytest
import tomli_w

from tests.release.lives import each_life
from tests.release.nodes import PLANTS, Nodes, assert_no_refusal, day
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR

RECONCILIATION = {
    "method": "structural",
    "bounds": "quartile",
    "quantiles": [0.25, 0.75],
    "shrinkage": 0.2,
    "solver": "fast-admm",
    "rho": 2,
}
SETTINGS = {
    "day-ahead by default": {"day_ahead": {}},
    "intraday by default": {"intraday": {}},
    "every key": {
        "name": "sumcast",
        "resolution": "1h",
        "timezone": "UTC",
        "history": "365d",
        "collusion": 1,
        "min_plants": 3,
        "day_ahead": RECONCILIATION | {"gate": "13h30min"},
        "intraday": RECONCILIATION
        | {
            "horizons": 4,
            "lags": 3,
            "block": "25d",
            "forgetting": 0.9,
            "penalty": "lag-group",
            "estimator": "boosting",
            "solve_at": "coordinator",
            "signals": "per-horizon",
            "dither": 0.01,
            "within": ["east", "west"],
        },
    },
}


@pytest.fixture
def release(life):
    return life.release


@pytest.fixture
def nodes(release, life, tmp_path):
    with Nodes.copy(life.killed, tmp_path / "nodes") as nodes:
        nodes.versions = dict.fromkeys([COORDINATOR, *PLANTS], release)
        yield nodes


def signed_content(folder):
    return json.loads((folder / "federation.signed").read_text())["content"]


def assert_says_nothing_new(found, released):
    """A later version may leave a key out, since nodes then take its default."""
    if isinstance(found, dict):
        for key, value in found.items():
            assert key in released
            assert_says_nothing_new(value, released[key])
    elif isinstance(found, list):
        for value, expected in zip(found, released, strict=True):
            assert_says_nothing_new(value, expected)
    else:
        assert found == released


@pytest.mark.parametrize("settings", SETTINGS)
def test_old_nodes_install_what_the_new_authority_signs(release, life, nodes, tmp_path, settings):
    table = tomllib.loads(life.federation.read_text())
    table["plants"][0] |= {"kind": "pv", "latitude": 41.1, "longitude": -8.6}
    file = tmp_path / "federation.toml"
    roster = {key: table[key] for key in ("groups", "plants")}
    file.write_text(tomli_w.dumps(SETTINGS[settings] | roster))
    authority = nodes.folder("ca")
    twin = shutil.copytree(authority, tmp_path / "twin")

    NEW.run("ca", "sign", authority, file)
    for node in (COORDINATOR, PLANTS[0]):
        nodes.run(node, "install", authority / "federation.signed")
        assert signed_content(nodes.folder(node))["serial"] == 2
    release.run("ca", "sign", twin, file)
    content = signed_content(authority)
    released = signed_content(twin)
    if "refined" not in released:
        content.pop("refined", None)  # The first release passes over it, as it has just shown.
    assert_says_nothing_new(content, released)


def test_the_register_keeps_its_approvals_revocations_and_numbers(release, life, nodes, tmp_path):
    authority = nodes.folder("ca")
    gone = tmp_path / "gone"
    release.run("agent", "init", gone, "--id", "gone", "--coordinator", "127.0.0.1:7450")
    release.run("ca", "approve", authority, gone / "request.csr")
    release.run("ca", "revoke", authority, "gone")
    release.run("ca", "sign", authority, life.federation)
    before = signed_content(authority)

    NEW.run("ca", "sign", authority, life.federation)
    after = signed_content(authority)
    assert after["serial"] == before["serial"] + 1 == 3
    assert after["keys"] == before["keys"]
    assert after["coordinator"] == before["coordinator"]

    revoked = ("ca", "approve", authority, gone / "request.csr")
    assert NEW.run(*revoked, check=False).returncode == 2
    NEW.run(*revoked, "--reinstate")

    impostor = tmp_path / "impostor"
    NEW.run("agent", "init", impostor, "--id", PLANTS[0], "--coordinator", "127.0.0.1:7450")
    other_keys = ("ca", "approve", authority, impostor / "request.csr")
    assert NEW.run(*other_keys, check=False).returncode == 2
    NEW.run(*other_keys, "--replace")


@each_life(in_ci=["0.1.0"])
def test_running_old_nodes_follow_the_new_authority(release, life, tmp_path):
    with Nodes.copy(life.unused, tmp_path / "nodes") as nodes:
        nodes.versions = dict.fromkeys([COORDINATOR, *PLANTS], release)
        authority = nodes.folder("ca")
        for node in (COORDINATOR, PLANTS[0]):
            NEW.run("ca", "approve", authority, nodes.folder(node) / "request.csr")
            nodes.run(node, "install", authority / f"issued/{node}.crt")
        nodes.start(release, (release, PLANTS))

        table = tomllib.loads(life.federation.read_text())
        del table["intraday"]
        table["day_ahead"] = {"gate": "0h", "quantiles": [0.25]}
        (tmp_path / "federation.toml").write_text(tomli_w.dumps(table))
        NEW.run("ca", "sign", authority, tmp_path / "federation.toml")
        nodes.run(COORDINATOR, "install", authority / "federation.signed")
        for plant in PLANTS:
            nodes.wait(
                lambda plant=plant: nodes.logged(plant, "connected", plant=plant, serial=2),
                f"{plant} to take up the new file",
            )
        nodes.wait_online()
        rows = nodes.outcome("day-ahead", day(0))
        assert {row["status"] for row in rows} == {"ok"}
        assert all(row["q25_mw"] is not None for row in rows)
        assert_no_refusal(nodes.ledgers())

        NEW.run("ca", "revoke", authority, PLANTS[-1])
        nodes.run(COORDINATOR, "install", authority / "revoked.crl")
        nodes.wait(lambda: nodes.online() == set(PLANTS[:-1]), "the revoked plant to be shut out")
