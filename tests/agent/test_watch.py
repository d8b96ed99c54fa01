"""What a connected agent does about the files that are installed in its folder."""

import asyncio
from contextlib import closing

import pytest

from sumcast.core.refusals import RefusedError
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import make_request, read_request
from sumcast_agent.egress.agent import Agent
from sumcast_agent.transport import watch
from tests.support.plants import Plants


@pytest.fixture
def plants(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_WATCH_SECONDS", 0)
    return Plants(tmp_path)


def cause_after(plants, install):
    """Why p0 hangs up after `install`, or None if it stays on."""

    async def main(agent):
        watching = asyncio.create_task(watch.watch_folder(agent))
        await asyncio.sleep(0)
        install()
        for _ in range(5):
            await asyncio.sleep(0)
        return watching.result() if watching.done() else None

    with closing(Agent(plants.nodes.plants["p0"])) as agent:
        return asyncio.run(main(agent))


def test_a_coordinator_cannot_keep_a_plant_from_a_guarded_file_that_it_installs(plants):
    assert cause_after(plants, plants.sign) is None
    assert "newer signed" in cause_after(plants, lambda: plants.sign(guarded=True))
    assert cause_after(plants, (plants.nodes.plants["p0"] / "federation.signed").touch) is None


def test_a_plant_leaves_a_coordinator_that_an_installed_file_replaces(plants, tmp_path):
    authority = Authority(plants.nodes.authority)
    request = make_request(tmp_path / "successor", Identity("coordinator", "coordinator"))
    authority.admit(read_request(request), 365, replace=True)
    signed = authority.sign(plants.federation)
    path = plants.nodes.plants["p0"] / "federation.signed"
    assert "newer signed" in cause_after(plants, lambda: path.write_bytes(signed))


def test_a_plant_leaves_a_coordinator_that_an_installed_list_revokes(plants):
    listed = Authority(plants.nodes.authority).revoke("coordinator").read_bytes()
    with pytest.raises(RefusedError, match="coordinator's key is revoked"):
        cause_after(plants, lambda: (plants.nodes.plants["p0"] / "revoked.crl").write_bytes(listed))


def test_a_damaged_list_is_reported_and_ends_no_connection(plants, caplog):
    path = plants.nodes.plants["p0"] / "revoked.crl"
    assert cause_after(plants, lambda: path.write_text("damaged")) is None
    assert "keeping the old revocation list" in caplog.text
