"""Changes of membership and certificates under nodes that keep running."""

import re
import shutil
import ssl
import tomllib
from socket import create_connection

import pytest

from sumcast.enrolment.credentials import read_certificate
from sumcast_agent.cli.status import read_status
from tests.support.deployment import (
    COORDINATOR,
    DAY_AHEAD,
    Deployment,
    edit_toml,
    refusal,
    small_federation,
)
from tests.support.deployment import sumcast_here as run

NEXT_DAY = "2025-10-21T11:00:00Z"


def assert_adds_up(nodes, plants, at):
    total = nodes.issue("day-ahead", at)
    own = [nodes.wait(lambda p=p: nodes.forecasts(p, at=at), f"{p}'s rows") for p in plants]
    assert len(total) == 24 and {row["status"] for rows in own for row in rows} == {"ok"}
    sums = [sum(row["forecast_mw"] for row in rows) for rows in zip(*own, strict=True)]
    assert [row["forecast_mw"] for row in total] == pytest.approx(sums, abs=1e-6)


def renew(nodes, node, days):
    ca, folder = nodes.folder("ca"), nodes.folder(node)
    run("ca", "approve", ca, folder / "request.csr", "--days", days)
    run(node if node == COORDINATOR else "agent", "install", folder, ca / f"issued/{node}.crt")


def served_certificate(nodes):
    """The certificate that the coordinator presents to a plant now."""
    folder, context = nodes.folder("wind-2"), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(folder / "ca.crt")
    context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    context.set_alpn_protocols(["h2"])
    address = tuple(nodes.settings(COORDINATOR)["listen"].split(":"))
    with create_connection(address) as line, context.wrap_socket(line) as tls:
        return int(tls.getpeercert()["serialNumber"], 16)


def test_plants_join_and_leave_by_a_new_file_and_an_older_one_is_refused(tmp_path):
    file = small_federation(tmp_path / "data", wind=5)
    entries = tomllib.loads(file.read_text())["plants"]
    edit_toml(file, plants=entries[:4])
    with Deployment.init(file, tmp_path / "nodes") as nodes:
        ca, hub, newcomer = map(nodes.folder, ("ca", COORDINATOR, "wind-5"))
        signed, old = ca / "federation.signed", shutil.copytree(hub, tmp_path / "old-coordinator")
        started = [nodes.start_coordinator(), nodes.start_agents()]
        nodes.wait_online()
        assert_adds_up(nodes, nodes.plants, DAY_AHEAD)

        data = tmp_path / "data/wind-5"
        settings = ["--id", "wind-5", "--coordinator", nodes.settings(COORDINATOR)["listen"]]
        settings += ["--power", data / "power.csv", "--weather", data / "weather.csv"]
        run("agent", "init", newcomer, *settings)
        approved = run("ca", "approve", ca, newcomer / "request.csr").stdout
        authority = re.search("Authority's fingerprint: (.*)", approved)[1]
        edit_toml(file, plants=entries[1:])
        assert "Joined: wind-5\nLeft: wind-1" in run("ca", "sign", ca, file).stdout
        certificate = ca / "issued/wind-5.crt"
        run("agent", "install", newcomer, certificate, signed, "--fingerprint", authority)
        nodes.start_agents("wind-5")
        run("coordinator", "install", hub, signed)
        members = ["wind-2", "wind-3", "wind-4", "wind-5"]
        nodes.wait_online(*members)
        assert_adds_up(nodes, members, NEXT_DAY)
        left = {"wind-1": "the plant is not in the signed federation file"}
        nodes.wait(lambda: nodes.status()["turned_away"] == left)
        assert not nodes.forecasts("wind-1", at=NEXT_DAY)
        assert [process.poll() for process in started] == [None, None]

        # wind-2 has the new file only from the coordinator, and holds on to it all the same.
        first = old / "federation.signed"
        assert "number 1 is older" in refusal("agent", "install", nodes.folder("wind-2"), first)
        shutil.copy(first, hub)
        (entry, *_) = nodes.wait(lambda: nodes.logged(COORDINATOR, "refused a changed file"))
        assert "number 1 is older" in entry["cause"] and nodes.status()["serial"] == 2

        # A coordinator restored from before the change gets only the plant that never saw it.
        assert nodes.stop(COORDINATOR) == 0
        shutil.rmtree(hub)
        shutil.copytree(old, hub)
        nodes.start_coordinator()
        nodes.wait(lambda: "is older than" in str(read_status(nodes.folder("wind-2"))["cause"]))
        assert read_status(nodes.folder("wind-2"))["serial"] == 2
        assert nodes.online() <= {"wind-1"}


def test_certificates_are_warned_of_renewed_and_revoked_without_a_restart(tmp_path):
    with Deployment.init(small_federation(tmp_path / "data"), tmp_path / "nodes") as nodes:
        ca, hub = nodes.folder("ca"), nodes.folder(COORDINATOR)
        for node in (COORDINATOR, "wind-1"):
            renew(nodes, node, days=10)
        started = [nodes.start_coordinator(), nodes.start_agents()]
        nodes.wait_online()
        nodes.wait(lambda: len(nodes.status()["warnings"]) == 2)
        shown = run("coordinator", "status", hub).stdout
        assert "warning: tls.crt expires" in shown and "certificate of wind-1 expires" in shown
        assert "warning: tls.crt expires" in run("agent", "status", nodes.folder("wind-1")).stdout
        assert not read_status(nodes.folder("wind-2"))["warnings"]
        assert nodes.logged("wind-1", "tls.crt expires", plant="wind-1", level="warning")
        assert nodes.logged(COORDINATOR, "tls.crt expires", level="warning")
        assert nodes.logged(COORDINATOR, "certificate of wind-1 expires", level="warning")

        first = served_certificate(nodes)
        for node in (COORDINATOR, "wind-1"):
            renew(nodes, node, days=365)
        renewed = read_certificate(hub / "tls.crt").serial_number
        nodes.wait(lambda: served_certificate(nodes) == renewed != first)
        nodes.wait(lambda: not nodes.status()["warnings"], "wind-1 to use its new certificate")
        nodes.wait_online()
        assert_adds_up(nodes, nodes.plants, DAY_AHEAD)

        run("ca", "revoke", ca, "wind-4")
        run("coordinator", "install", hub, ca / "revoked.crl")
        why = "the certificate is revoked"
        nodes.wait(lambda: nodes.logged(COORDINATOR, "plant left", plant="wind-4", cause=why))
        (hub / "revoked.crl").unlink()
        nodes.wait(lambda: nodes.status()["turned_away"] == {"wind-4": why})
        nodes.wait(lambda: why in str(read_status(nodes.folder("wind-4"))["cause"]))
        nodes.issue("day-ahead", NEXT_DAY)
        assert nodes.status()["runs"][0]["estimated"] == ["wind-4"]
        assert nodes.online() == {"wind-1", "wind-2", "wind-3"}
        assert [process.poll() for process in started] == [None, None]


def test_a_plant_and_the_coordinator_carry_on_with_new_keys(tmp_path):
    file = small_federation(tmp_path / "data")
    with Deployment.init(file, tmp_path / "nodes") as nodes:
        ca, hub, plant = map(nodes.folder, ("ca", COORDINATOR, "wind-1"))
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        before = nodes.issue("day-ahead", DAY_AHEAD)
        nodes.stop("wind-1")
        nodes.stop(COORDINATOR)
        for command, folder in (("agent", plant), ("coordinator", hub)):
            for key in list(folder.glob("*.key")):
                key.unlink()
            run(command, "init", folder)
            run("ca", "approve", ca, folder / "request.csr", "--replace")
            run(command, "install", folder, ca / f"issued/{folder.name}.crt")
        run("ca", "sign", ca, file)
        run("coordinator", "install", hub, ca / "federation.signed", ca / "revoked.crl")
        for each in nodes.plants:
            run("agent", "install", nodes.folder(each), ca / "federation.signed")
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        assert nodes.issue("day-ahead", DAY_AHEAD) == before
        assert_adds_up(nodes, nodes.plants, NEXT_DAY)


def test_a_node_does_not_start_with_a_key_that_others_can_read(tmp_path):
    with Deployment.init(small_federation(tmp_path / "data"), tmp_path / "nodes") as nodes:
        for node, key in ((COORDINATOR, "tls.key"), ("wind-1", "seal.key")):
            (nodes.folder(node) / key).chmod(0o644)
        started = [nodes.start_coordinator(), nodes.start_agents("wind-1")]
        assert [process.wait(120) for process in started] == [2, 2]
        for node, key in ((COORDINATOR, "tls.key"), ("wind-1", "seal.key")):
            (entry,) = nodes.log(node)
            assert key in entry["message"] and "chmod 600" in entry["message"]
