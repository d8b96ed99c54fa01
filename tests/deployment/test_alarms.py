"""Faults that once looked healthy, with real processes."""

import httpx

from tests.support.deployment import (
    COORDINATOR,
    DAY_AHEAD,
    Deployment,
    edit_toml,
    small_federation,
)
from tests.support.deployment import sumcast_here as run

WEST = ["wind-1", "wind-2", "wind-3"]


def test_each_fault_is_told_while_it_lasts(tmp_path):
    file = small_federation(tmp_path / "data", wind=7, history_days=10, days=2, intraday=True)
    groups = {"total": {"weather": "wind-4/weather.csv"}, "west": {"plants": WEST}}
    edit_toml(file, groups=groups, day_ahead=None, intraday={"signals": "none"})
    with Deployment.init(file, tmp_path / "nodes") as nodes:
        hub = nodes.folder(COORDINATOR)

        def alarms():
            return {alarm["name"]: alarm["message"] for alarm in nodes.status()["alarms"]}

        def issue(hour):
            rows = nodes.issue("intraday", f"2025-10-20T{hour}:00Z")
            statuses = {row["status"] for row in rows if row["node"] == "total"}
            return statuses, " ".join(nodes.status()["runs"][0]["notes"])

        # A plant refuses during the first fit, and then mends its policy.
        nodes.configure("wind-7", policy={"collusion": 3})
        nodes.start_coordinator()
        nodes.start_agents(*nodes.plants[:6])
        nodes.start_agents("wind-7")
        nodes.wait_online()
        nodes.issue("intraday", DAY_AHEAD)
        assert "wind-7 refused" in str(nodes.status()["warnings"])
        assert "(wind-7)" in alarms()["estimated_capacity"]
        nodes.stop("wind-7")
        nodes.configure("wind-7", policy=None)
        nodes.start_agents("wind-7")
        nodes.wait_online()
        assert issue(12) == ({"ok"}, "")
        assert "estimated_capacity" not in alarms()

        # One plant in a cell of three is late.
        power = tmp_path / "data/wind-1/power.csv"
        power.write_text(power.read_text().split("2025-10-20T12:00")[0])
        statuses, notes = issue(13)
        assert statuses == {"fallback"}
        assert "had measured the last interval in the cell 'west'" in notes
        assert "'total' fell back for lack of the last interval's measurement" in notes
        issue(17)
        assert "of total, west end" in nodes.wait(lambda: alarms().get("old_measurements"))

        # A plant gets a signed file that the coordinator lacks.
        run("ca", "sign", nodes.folder("ca"), file)
        signed = nodes.folder("ca") / "federation.signed"
        nodes.stop("wind-7")
        run("agent", "install", nodes.folder("wind-7"), signed)
        nodes.start_agents("wind-7")
        nodes.wait(lambda: "older_signed_file" in alarms())
        done = run("coordinator", "status", hub, "--check", check=False)
        assert done.returncode == 1
        assert "number 1, is older than that of wind-7, number 2" in done.stdout
        run("coordinator", "install", hub, signed)
        nodes.wait(lambda: "older_signed_file" not in alarms())

        # Nobody takes part. On the clock, that old issue is also long overdue.
        for node in (COORDINATOR, "wind-1", "wind-7"):
            nodes.kill(node)
        nodes.configure(COORDINATOR, deadline="2s")
        nodes.start_coordinator()
        assert issue(18)[0] == {"estimated"}
        assert "no_plants" in alarms()
        nodes.configure(COORDINATOR, schedule=True)
        assert list(alarms())[:2] == ["missing_issue", "no_plants"]
        url = f"http://{nodes.settings(COORDINATOR)['http']}/healthz"
        assert httpx.get(url, trust_env=False).status_code == 200
