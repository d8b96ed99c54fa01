"""On the real clock: forecasts alone, the result that replaces them, and their deliveries."""

import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from sumcast.core.grid import DAY, iso
from sumcast_agent.cli.status import read_status
from tests.support.deployment import COORDINATOR, Deployment, edit_toml, read_rows, small_federation
from tests.support.deployment import sumcast_here as run
from tests.support.receivers import PASSWORD, https_server, sftp_server


def deploy(folder, gate_at, **coordinator):
    start = (datetime.now(UTC) - timedelta(days=2)).date()
    file = small_federation(folder / "data", wind=3, start=start, timezone="UTC")
    edit_toml(file, day_ahead={"gate": f"{-gate_at % DAY}s"})
    return Deployment.init(file, folder / "nodes", **coordinator)


def statuses(text):
    return {row["status"] for row in read_rows(text)}


def delivered(folder):
    return [statuses(file.read_text()) for file in sorted(folder.glob("*.csv"))]


def test_a_plant_forecasts_alone_until_its_coordinator_comes_and_delivers_both(tmp_path):
    env = {"SECRET": PASSWORD, "no_proxy": "*"}
    with (
        https_server(tmp_path) as https,
        sftp_server(tmp_path / "server") as sftp,
        deploy(tmp_path, int(time.time()) - 3600) as nodes,
    ):
        folder = nodes.folder("wind-1")
        https.answer = lambda _: 503
        posts = https.keys | {"headers": {"Authorization": "Bearer ${SECRET}"}}
        nodes.configure("wind-1", deliver=[{"path": "out"}, posts])
        upload = {"sftp": f"sftp://desk:${{SECRET}}@{sftp.address}", "host_key": sftp.host_key}
        nodes.configure(COORDINATOR, deliver=upload)

        def failing():
            return [a for a in read_status(folder)["alarms"] if a["name"] == "failed_delivery"]

        nodes.start_agents("wind-1", env=env)
        (alarm,) = nodes.wait(failing, "a delivery to fail")
        assert "503" in alarm["message"]
        nodes.wait(lambda: delivered(folder / "out") == [{"alone"}])
        assert statuses((folder / "forecasts.csv").read_text()) == {"alone"}
        assert read_status(folder)["products"]["day-ahead"]["status"] == "alone"
        nodes.kill("wind-1")

        https.received.clear()
        https.answer = lambda _: 200
        nodes.start_agents(env=env)
        nodes.start_coordinator(env=env)
        nodes.wait(lambda: not failing() and https.received, "the retry")
        nodes.wait_online()
        rows = nodes.issue("day-ahead")
        nodes.wait(lambda: delivered(folder / "out") == [{"alone"}, {"ok"}])
        nodes.wait(lambda: [statuses(b.decode()) for _, b in https.received] == [{"alone"}, {"ok"}])
        (file,) = nodes.wait(lambda: list((tmp_path / "server").glob("*.csv")))
        assert read_rows(file.read_text()) == rows
        assert "best_mw" not in file.read_text() + "".join(b.decode() for _, b in https.received)
        assert statuses((folder / "forecasts.csv").read_text()) == {"ok"}
        assert run("agent", "ledger", folder).stdout.count(",delivery,https://") == 2
        logs = nodes.log("wind-1") + nodes.log(COORDINATOR)
        assert all("level" in entry for entry in logs) and "s3cret" not in str(logs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("killed", "the agent is not connected"),
        ("frozen", "no issue arrived in time"),
        ("closed cell", "the issue was published without this plant"),
    ],
)
def test_a_plant_has_its_forecast_at_the_gate(tmp_path, fault, cause):
    due = int(time.time()) + 35
    with deploy(tmp_path, due, schedule=True) as nodes:
        nodes.configure("wind-1", delay="0s", patience="5s" if fault == "frozen" else "1h")
        nodes.start_coordinator()
        nodes.start_agents("wind-1", "wind-2", *["wind-3"] * (fault != "closed cell"))
        nodes.wait_online()
        time.sleep(max(due - 2 - time.time(), 0))
        if fault != "closed cell":
            nodes.send(COORDINATOR, signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
        about = {"plant": "wind-1", "issued": iso(due), "cause": cause}
        nodes.wait(lambda: nodes.logged("wind-1", "forecast alone", **about))
        rows = nodes.forecasts("wind-1", at=iso(due))
        assert len(rows) == 24 and {row["status"] for row in rows} == {"alone"}
        if fault == "frozen":
            nodes.send(COORDINATOR, signal.SIGCONT)
            nodes.wait(lambda: nodes.forecasts("wind-1", at=iso(due))[0]["status"] == "ok")
