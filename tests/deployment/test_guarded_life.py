"""Running nodes go from trusting the coordinator to guarded, and through every kind of lapse."""

import shutil
import sys

from sumcast.config.federation import load_federation
from sumcast.enrolment.authority import Authority
from sumcast_agent.cli.status import read_status
from tests.support.deployment import COORDINATOR, Deployment, edit_toml, small_federation
from tests.support.deployment import sumcast_here as run

WATCHFUL = (
    sys.executable,
    "-c",
    "from sumcast import cli; from sumcast_agent.transport import connection, watch; "
    "watch._WATCH_SECONDS = 0.2; connection._LONGEST_PAUSE = 0.5; cli.main()",
)


def test_running_nodes_follow_the_guides_changes(tmp_path):
    file = small_federation(tmp_path / "data")
    with Deployment.init(file, tmp_path / "nodes") as nodes:
        ca, hub = nodes.folder("ca"), nodes.folder(COORDINATOR)
        signed, listed = ca / "federation.signed", ca / "revoked.crl"
        days = iter(range(19, 25))

        def seen_by(plant):
            return read_status(nodes.folder(plant))

        def all_have(**wanted):
            nodes.wait(lambda: all(wanted.items() <= seen_by(p).items() for p in nodes.plants))

        def estimated():
            nodes.issue("day-ahead", f"2025-10-{next(days)}T11:00:00Z")
            return nodes.status()["runs"][0]["estimated"]

        started = [nodes.start_coordinator(), nodes.start_agents(command=WATCHFUL)]
        nodes.wait_online()
        assert estimated() == []

        edit_toml(file, guarded=True)
        run("ca", "sign", ca, file, "--days", 20)
        run("coordinator", "install", hub, signed)
        all_have(guarded=True, connected=True, serial=2, folder_serial=1)
        nodes.wait_online()
        assert run("agent", "federation", nodes.folder("wind-1")).stdout == signed.read_text()
        assert estimated() == []
        for node in (COORDINATOR, "wind-1"):
            assert nodes.logged(node, "federation file expires on", level="warning")

        run("ca", "revoke", ca, "wind-4")
        run("coordinator", "install", hub, listed)
        nodes.wait(lambda: seen_by("wind-1")["revoked"] == ["wind-4"])
        assert estimated() == ["wind-4"]

        # Reinstated without the new list, and under a file that turns out to have expired.
        run("ca", "approve", ca, nodes.folder("wind-4") / "request.csr", "--reinstate")
        run("agent", "install", nodes.folder("wind-4"), ca / "issued/wind-4.crt")
        Authority(ca).sign(load_federation(file), days=-1)
        shutil.copy(signed, hub)
        all_have(connected=True, serial=3, revoked=[])
        assert estimated() == nodes.plants
        assert "federation file expired on" in str(nodes.status()["runs"][0]["notes"])
        run("ca", "sign", ca, file)
        run("coordinator", "install", hub, signed)
        all_have(connected=True, serial=4, warnings=[])
        nodes.wait_online()
        assert estimated() == []

        # The coordinator keeps its own revocation to itself. Two plants learn of it otherwise.
        run("coordinator", "init", tmp_path / "successor")
        run("ca", "approve", ca, tmp_path / "successor/request.csr", "--replace")
        run("ca", "sign", ca, file)
        run("agent", "install", nodes.folder("wind-1"), listed)
        run("agent", "install", nodes.folder("wind-2"), signed)
        nodes.wait(lambda: nodes.online() == {"wind-3", "wind-4"})
        nodes.wait(lambda: "coordinator's key is revoked" in str(seen_by("wind-1")["cause"]))
        assert [process.poll() for process in started] == [None, None]
