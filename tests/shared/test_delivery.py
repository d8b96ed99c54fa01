"""Issues reach a folder, an SFTP server and an HTTPS server, whatever fails on the way."""

import asyncio
import logging
import socket
import threading
import time
from contextlib import closing

import asyncssh
import numpy as np
import pytest
import tomli_w

from sumcast import InputError
from sumcast.config.node import Destination
from sumcast.core.grid import DAY, HOUR
from sumcast.delivery.courier import couriers
from sumcast.monitoring.observed import delivery_alarms
from sumcast.state.forecasts import ALONE, OK, Forecasts
from sumcast.state.store import Store
from sumcast.system.service import JsonLines
from sumcast_coordinator.config import load_config
from tests.support.deployment import read_rows
from tests.support.receivers import PASSWORD, https_server, sftp_server

NOON = 1704369600


class Node:
    """A store and its couriers. Each `start` is a restart."""

    def __init__(self, folder):
        self.folder, self.store = folder, Store(folder, sync=False)

    def start(self, *tables, name="hill"):
        (self.folder / "coordinator.toml").write_text(tomli_w.dumps({"deliver": list(tables)}))
        self.store.close()
        self.store = Store(self.folder, sync=False)
        self.couriers = couriers(self.store, name, load_config(self.folder).deliver)

    def issue(self, mw, at=NOON, status=OK, product="intraday"):
        one, times = np.ones((1, 1)), np.array([at])
        rows = (mw * one, mw * one, np.array([[status]]), np.empty((1, 1, 0)))
        Forecasts(product, ["hill"], (), times, times, *rows).save(self.store)
        time.sleep(0.002)

    def deliver(self):
        """One round, and the alarms after it."""
        for courier in self.couriers:
            asyncio.run(courier.deliver_all())
        return " ".join(alarm.message for alarm in delivery_alarms(self.store))


@pytest.fixture
def node(tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("SECRET", PASSWORD)
    monkeypatch.setenv("no_proxy", "*")
    caplog.set_level(logging.INFO)
    node = Node(tmp_path)
    yield node
    with closing(node.store):
        stored = node.store.setting("destinations")
    logged = [JsonLines().format(record) for record in caplog.get_records("call")]
    assert "s3cret" not in f"{logged}{stored}".lower()


@pytest.fixture
def https(tmp_path):
    with https_server(tmp_path) as server:
        yield server


@pytest.fixture
def sftp(tmp_path):
    with sftp_server(tmp_path / "server") as server:
        (tmp_path / "server/in").mkdir()
        server.keys = {"sftp": f"sftp://desk:${{SECRET}}@{server.address}/in"}
        server.keys["host_key"] = f"[{server.address}] {server.host_key}"
        yield server


def values(folder):
    return [read_rows(file.read_text())[0]["forecast_mw"] for file in sorted(folder.iterdir())]


def posted(server):
    return [read_rows(body.decode())[0]["forecast_mw"] for _, body in server.received]


def test_each_version_of_an_issue_goes_once_to_each_destination(node, https, sftp, tmp_path):
    token = {"headers": {"Authorization": "Bearer ${SECRET}"}}
    folders = [{"path": "out"}, {"path": "days", "products": ["day-ahead"]}]
    node.start(*folders, sftp.keys, https.keys | token, name="../hill")
    for mw, status in ((1, ALONE), (2, OK)):
        node.issue(mw, status=status)
        assert not node.deliver() and not node.deliver()
    assert values(tmp_path / "out") == values(tmp_path / "server/in") == posted(https) == [1, 2]
    assert not (tmp_path / "days").exists()
    headers, _ = https.received[0]
    assert headers["Authorization"] == f"Bearer {PASSWORD}"
    assert headers.get_filename().startswith("%252E.%252Fhill_intraday_20240104T120000Z_2")


def test_a_waiting_file_that_gains_the_best_forecast_enters_the_ledger_again(node, https):
    left = []

    def restart(**keys):
        to = Destination.model_validate(https.keys | keys, context={"folder": node.folder})
        node.couriers = couriers(node.store, "hill", [to], lambda _, file: left.append(file))

    https.answer = lambda _: 503
    restart()
    node.issue(1)
    assert "503" in node.deliver()
    restart(best_forecast=True)
    assert "503" in node.deliver()
    assert [b"best_mw" in file for file in left] == [False, True]
    assert left == [body for _, body in https.received]


def test_what_waits_survives_a_restart_and_a_corrected_address(node, tmp_path):
    node.start({"path": "no/such/folder"})
    for hours in range(3):
        node.issue(hours, NOON + hours * HOUR)
    node.issue(5)
    assert "No such file or directory). 3 wait" in node.deliver()
    node.start({"path": "no/such/folder"})
    assert "3 wait" in node.deliver()
    node.start({"path": "out"})
    assert not node.deliver()
    assert values(tmp_path / "out") == [5, 1, 2]


def test_an_issue_that_is_replaced_on_its_way_is_sent_again(node, https):
    node.start(https.keys)
    node.issue(1)
    arrived, replaced = threading.Event(), threading.Event()
    https.answer = lambda _: arrived.set() or (replaced.wait(30) and 200)

    async def meanwhile():
        sending = asyncio.create_task(node.couriers[0].deliver_all())
        await asyncio.to_thread(arrived.wait, 30)
        node.issue(2)
        replaced.set()
        await sending

    asyncio.run(meanwhile())
    assert not node.deliver() and posted(https) == [1, 2]


@pytest.mark.parametrize(("status", "sent"), [(503, [1]), (307, [1]), (401, [1]), (422, [1, 2])])
def test_a_refusal_holds_up_later_issues_unless_it_is_about_the_file(node, https, status, sent):
    secret = {
        "url": https.keys["url"] + "?key=${SECRET}",
        "headers": {"Authorization": "${SECRET}"},
    }
    node.start(https.keys | secret)
    node.issue(1)
    node.issue(2, NOON + HOUR)
    https.answer = lambda body: status if b",1.0," in body else 200
    assert f"it answered {status}" in node.deliver()
    assert posted(https) == sent
    https.answer = lambda _: 204
    assert not node.deliver() and sorted(posted(https)) == [1, 1, 2]
    keys = [headers["Idempotency-Key"] for headers, _ in https.received]
    assert len(set(keys)) == 2


def test_nothing_goes_to_a_server_that_is_not_the_one_named(node, https, sftp):
    other = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
    node.start(sftp.keys | {"host_key": other}, {"url": https.keys["url"]})
    node.issue(1)
    alarms = node.deliver()
    assert "did not show the key in host_key" in alarms and "is not trusted" in alarms
    assert not sftp.passwords and not https.received


def test_sftp_logs_in_by_a_key_and_says_what_is_wrong(node, sftp, tmp_path, monkeypatch):
    node.start(sftp.keys)
    node.issue(1)
    monkeypatch.setenv("SECRET", "s3cret but wrong")
    assert "refused the login" in node.deliver()
    monkeypatch.delenv("SECRET")
    assert "SECRET is not set" in node.deliver()
    by_key = sftp.keys | {"sftp": f"sftp://desk@{sftp.address}/~/new", "key_file": "id"}
    node.start(by_key)
    assert "cannot be read as a private key" in node.deliver()
    sftp.client_key.write_private_key(tmp_path / "id")
    assert "cannot be written there" in node.deliver()
    (tmp_path / "server/new").mkdir()
    assert not node.deliver() and values(tmp_path / "server/new") == [1]


def test_a_silent_server_is_given_up_on_and_so_is_an_old_issue(node, sftp, monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        tables = ({"url": f"https://{address}"}, sftp.keys | {"sftp": f"sftp://desk@{address}"})
        node.start(*(table | {"timeout": "1s"} for table in tables))
        node.issue(1)
        assert node.deliver().count("it took over 1s") == 2
    later = time.time() + 3 * DAY
    monkeypatch.setattr(time, "time", lambda: later)
    assert node.deliver().count("0 wait") == caplog.text.count("gave up a delivery") == 2


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "one of path, sftp and url"),
        ("https://u:s3cret@host", "should be a table"),
        ({"path": "sftp://u:s3cret@host"}, "this is an address"),
        ({"url": "http://u:s3cret@host"}, "https://HOST/PATH"),
        ({"sftp": "sftp://u:s3cret@host"}, "needs the server's host_key"),
        ({"sftp": "sftp://u@host", "host_key": "SHA256:abc"}, "as ssh-keyscan prints it"),
        ({"path": "out", "headers": {"Key": "s3cret"}}, "only with url"),
        ({"path": "out", "best_forecast": True}, "only a plant has a best forecast"),
    ],
)
def test_a_wrong_table_gets_one_error_without_its_secret(node, table, words):
    with pytest.raises(InputError, match=words) as refusal:
        node.start(table)
    assert "s3cret" not in str(refusal.value)
