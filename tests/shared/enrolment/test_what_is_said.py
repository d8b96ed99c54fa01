"""End dates, revocation lists, and what the commands say of a federation."""

import json
import logging
import shutil
import time
import tomllib
from contextlib import closing
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast import InputError
from sumcast.config.federation import Federation
from sumcast.config.plant import Policy
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.credentials import read_key
from sumcast.enrolment.held import accept_roster
from sumcast.enrolment.notices import committee_warnings
from sumcast.enrolment.revocations import verify_revocations
from sumcast.enrolment.roster import sign_roster
from sumcast.protocol.sizes import least_confirmations
from sumcast_agent.config import load_config
from sumcast_agent.egress.agent import Agent
from sumcast_coordinator.coordinator import Coordinator
from tests.support.deployment import contents, edit_toml, refusal
from tests.support.deployment import sumcast_here as run
from tests.support.federations import MadeUp, equal_plants

SIGNED = "ca/federation.signed"
GUARDED, UNGUARDED = "The federation is guarded: ", "The federation is not guarded: "


@pytest.fixture
def pilot(tmp_path, monkeypatch):
    """Writes the folders of a pilot into the working folder."""
    monkeypatch.chdir(tmp_path)

    def init(capacities=None, **settings):
        made_up = MadeUp(capacities or equal_plants(4), history=2, days=1)
        return run("init", made_up.write(tmp_path / "data", **settings), "--out", ".")

    return init


def sign(*options):
    return run("ca", "sign", "ca", "data/federation.toml", *options)


def content(tmp_path):
    return json.loads((tmp_path / SIGNED).read_text())["content"]


def status(role, folder):
    return json.loads(run(role, "status", folder, "--json").stdout)


def listed(tmp_path):
    authority = Authority(tmp_path / "ca")
    pem = (tmp_path / "ca/revoked.crl").read_bytes()
    return verify_revocations(pem, authority.certificate, ""), authority.last_signed()


@pytest.mark.parametrize(
    ("guarded", "options", "days", "file_format"),
    [(True, [], 365, 2), (True, ["--days", 9], 9, 2), (False, ["--days", 9], 9, 2)],
)
def test_a_file_has_the_end_date_asked_for(pilot, tmp_path, guarded, options, days, file_format):
    pilot(guarded=guarded)
    said = sign(*options).stdout
    end = datetime.fromisoformat(content(tmp_path)["expires"])
    assert round((end - datetime.now(UTC)).total_seconds() / 86400) == days
    assert f"expires on {end:%Y-%m-%d}" in said
    assert content(tmp_path)["format"] == file_format
    assert ("older nodes refuse" in said) is not guarded


def test_a_file_that_is_not_guarded_has_no_end_date_unless_asked(pilot, tmp_path):
    pilot()
    assert "has no end date" in sign().stdout
    assert content(tmp_path)["format"] == 1 and "expires" not in content(tmp_path)


def test_nodes_refuse_a_guarded_file_with_no_end_date(pilot, tmp_path):
    pilot(guarded=True)
    old = Authority(tmp_path / "ca").last_signed()
    key = read_key(tmp_path / "ca/ca.key", ec.EllipticCurvePrivateKey)
    (tmp_path / "endless").write_bytes(
        sign_roster(old.federation, 2, old.coordinator, old.keys, key)
    )
    for role, folder, node in (("agent", "p0", Agent), ("coordinator", "coordinator", Coordinator)):
        assert "has no end date" in refusal(role, "install", folder, "endless")
        shutil.copy("endless", f"{folder}/federation.signed")
        with pytest.raises(InputError, match="has no end date"):
            node(tmp_path / folder)


def test_an_expired_file_is_not_installed(pilot, tmp_path):
    pilot(guarded=True)
    authority = Authority(tmp_path / "ca")
    authority.sign(authority.last_signed().federation, days=-1)
    before = contents(tmp_path)
    for role, folder in (("agent", "p0"), ("coordinator", "coordinator")):
        assert "expired on" in refusal(role, "install", folder, SIGNED)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("unsigned", ['"content": {"guarded": true},', '"guarded": true,'])
def test_a_file_with_unsigned_text_for_its_reader_is_refused(pilot, tmp_path, unsigned):
    pilot()
    (tmp_path / "dressed").write_text("{" + unsigned + (tmp_path / SIGNED).read_text()[1:])
    assert "altered" in refusal("agent", "install", "p0", "dressed")


def test_both_nodes_warn_from_30_days_before_the_end(pilot, tmp_path, monkeypatch, caplog):
    pilot(guarded=True)
    nodes = (("agent", "p0"), ("coordinator", "coordinator"))
    assert [status(*node)["warnings"] for node in nodes] == [[], []]
    sign("--days", 29)
    assert "file expires on" in run("agent", "install", "p0", SIGNED).stderr
    run("coordinator", "install", "coordinator", SIGNED)
    Agent(tmp_path / "p0").close()
    assert "The signed federation file expires on" in caplog.text
    for role, folder in nodes:
        assert (
            "warning: The signed federation file expires on" in run(role, "status", folder).stdout
        )
        assert status(role, folder)["federation_expires"][:10] == content(tmp_path)["expires"][:10]
    later = time.time() + 30 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    for node in nodes:
        assert "expired on" in status(*node)["warnings"][0]
    assert "refused under expired" in run("agent", "status", "p0").stdout


@pytest.mark.parametrize("guarded", [True, False])
def test_every_command_says_whether_the_federation_is_guarded(pilot, tmp_path, guarded):
    said = [pilot(guarded=guarded), sign()]
    for role, folder in (("agent", "p0"), ("coordinator", "coordinator")):
        said += [run(role, "install", folder, SIGNED), run(role, "status", folder)]
        said.append(run(role, "status", folder, "--json"))
        assert status(role, folder)["guarded"] is guarded
    for done in said:
        assert (GUARDED in done.stdout, UNGUARDED in done.stdout) == (guarded, not guarded)
        assert not done.stderr
    assert load_config(tmp_path / "p0").policy.guarded is guarded


def test_signing_warns_of_too_few_owners_and_reports_those_that_changed(pilot, tmp_path):
    pilot(guarded=True)
    file = tmp_path / "data/federation.toml"
    plants = tomllib.loads(file.read_text())["plants"]
    plants[1]["owner"] = "p0"
    edit_toml(file, plants=plants)
    done = sign()
    assert "New owner: p1 (from p1 to p0)" in done.stdout
    assert "warning: With 3 owners, every sum stops while 1 committee member is" in done.stderr
    edit_toml(file, guarded=False)
    done = sign()
    assert "New owner" not in done.stdout
    assert done.stderr.splitlines() == [
        "warning: The new signed file protects less: the federation is no longer guarded."
    ]


def test_signing_shows_every_change_since_the_last_file(pilot, tmp_path):
    pilot(equal_plants(6))
    assert "Since number 1, nothing has changed." in sign().stdout
    file = tmp_path / "data/federation.toml"
    plants = tomllib.loads(file.read_text())["plants"]
    plants[0]["capacity_mw"] = 12.5
    west = {"west": {"plants": ["p0", "p1", "p2"]}}
    day_ahead = tomllib.loads(file.read_text())["day_ahead"] | {"quantiles": [0.5]}
    edit_toml(file, plants=plants, day_ahead=day_ahead, intraday={}, groups=west)
    said = sign().stdout.split("Since number 2:\n")[1].splitlines()[:-1]
    assert said == [
        "Changed p0: capacity_mw from 10.0 to 12.5",
        "New group: west, of p0, p1, p2",
        "Changed collusion from 2 to 1",
        "Changed min_plants from 4 to 3",
        "Changed day_ahead.quantiles from [0.1, 0.5, 0.9] to [0.5]",
        "Turned on: intraday",
    ]
    edit_toml(file, groups={"west": {"plants": ["p0", "p1", "p3"]}})
    assert "Group west gains: p3\nGroup west loses: p2\n" in sign().stdout
    edit_toml(file, groups=None)
    said = sign("--days", 90).stdout
    assert "Group dropped: west" in said and "Changed end date from unset to" in said


@pytest.mark.parametrize("t", [1, 2, 5])
def test_the_warning_of_too_few_owners_agrees_with_the_rule(t):
    for owners in range(2 * t + 1, 3 * t + 3):
        plants = [{"id": f"p{k}", "kind": "wind", "capacity_mw": 1.0} for k in range(owners)]
        federation = Federation(guarded=True, collusion=t, plants=plants)
        spare = federation.seats - least_confirmations(federation, federation.seats)
        warnings = committee_warnings(federation)
        assert [f"while {spare + 1} comm" in each for each in warnings] == [True] * (spare < t)


def test_a_plant_is_warned_of_its_own_exposure_only(pilot, tmp_path, caplog):
    pilot(equal_plants(4) | {"p0": 90.0})
    for plant, exposed in (("p1", False), ("p0", True)):
        with caplog.at_level(logging.INFO):
            Agent(tmp_path / plant).close()
        installed = run("agent", "install", plant, SIGNED).stderr
        for text in (installed, run("agent", "status", plant).stdout, caplog.text):
            assert ("p0 has 75% of the capacity" in text) is exposed
    assert UNGUARDED in caplog.text


def test_install_says_what_the_policy_would_refuse(pilot, tmp_path):
    pilot(intraday={})
    for policy, refused in [
        ({}, []),
        ({"veil": 0.1}, ["intraday, under veil"]),
        ({"guarded": True}, ["day-ahead, under guarded", "intraday, under guarded"]),
    ]:
        edit_toml(tmp_path / "p0/agent.toml", policy=policy)
        lines = run("agent", "install", "p0", SIGNED).stderr.splitlines()
        assert [line.split("policy refuses ")[1].split(":")[0] for line in lines] == refused


@pytest.mark.parametrize("flags", [[], ["--guarded"]])
def test_the_template_lists_every_policy_key_with_its_default(tmp_path, flags):
    run("agent", "init", tmp_path, "--id", "a", "--coordinator", "127.0.0.1:7450", *flags)
    assert load_config(tmp_path).policy == Policy(guarded=bool(flags))
    template = (tmp_path / "agent.toml").read_text().split("[policy]\n")[1]
    expected = Policy(guarded=bool(flags)).model_dump(mode="json", exclude_none=True)
    assert tomllib.loads(template.replace("# ", "")) == expected
    if not flags:
        assert "disagrees with --guarded" in refusal("agent", "init", tmp_path, "--guarded")


def test_a_plant_prints_the_file_that_is_in_force(pilot, tmp_path):
    pilot()
    assert run("agent", "federation", "p0").stdout == (tmp_path / SIGNED).read_text()
    assert "not the one in force" not in run("agent", "status", "p0").stdout
    sign()
    second = (tmp_path / SIGNED).read_bytes()
    with closing(Agent(tmp_path / "p0")) as agent:
        accept_roster(agent.store, second, agent.credentials.root, "the coordinator's")
    assert run("agent", "federation", "p0").stdout.encode() == second
    shown = run("agent", "status", "p0").stdout
    assert "is number 1, and is not the one in force" in shown and "next connects" not in shown
    sign()
    run("agent", "install", "p0", SIGNED)
    assert run("agent", "federation", "p0").stdout.encode() == second
    assert "takes it up when it next connects" in run("agent", "status", "p0").stdout
    assert [status("agent", "p0")[key] for key in ("serial", "folder_serial")] == [2, 3]


def test_a_plant_installs_a_list_and_never_an_older_one(pilot, tmp_path):
    pilot()
    run("ca", "revoke", "ca", "p1")
    shutil.copy("ca/revoked.crl", "first.crl")
    assert not run("agent", "install", "p0", "first.crl").stderr
    assert "Revoked plants: p1" in run("agent", "status", "p0").stdout
    assert "This plant's keys are revoked" in run("agent", "install", "p1", "first.crl").stderr
    assert "revoked.crl" in run("ca", "approve", "ca", "p1/request.csr", "--reinstate").stdout
    run("agent", "install", "p0", "ca/revoked.crl")
    assert status("agent", "p0")["revoked"] == []
    assert "older" in refusal("agent", "install", "p0", "first.crl")
    Agent(tmp_path / "p0").close()
    (tmp_path / "p0/revoked.crl").unlink()
    assert "older" in refusal("agent", "install", "p0", "first.crl")
    run("ca", "revoke", "ca", "coordinator")
    assert "coordinator's key is revoked" in run("agent", "install", "p0", "ca/revoked.crl").stderr
    assert "refused under revoked" in run("agent", "status", "p0").stdout


def test_a_key_that_is_kept_when_another_is_replaced_is_not_revoked(pilot, tmp_path):
    pilot()
    for plant, keys in (("p0", ["tls.key"]), ("p1", ["tls.key", "seal.key"])):
        for key in keys:
            (tmp_path / plant / key).unlink()
        run("agent", "init", plant)
        run("ca", "approve", "ca", f"{plant}/request.csr", "--replace")
    revocations, roster = listed(tmp_path)
    assert revocations.plants(roster) == {"p1"} and len(revocations.certificates) == 2
    assert not revocations.bars_coordinator(roster)


def test_a_list_from_an_older_authority_is_installed_with_a_warning(pilot, tmp_path):
    pilot()
    root = Authority(tmp_path / "ca").certificate
    now = datetime.now(UTC)
    old = (
        x509.CertificateRevocationListBuilder(root.subject, now, root.not_valid_after_utc)
        .add_extension(x509.CRLNumber(1), False)
        .add_revoked_certificate(x509.RevokedCertificateBuilder(7, now).build())
        .sign(read_key(tmp_path / "ca/ca.key", ec.EllipticCurvePrivateKey), hashes.SHA256())
    )
    (tmp_path / "old.crl").write_bytes(old.public_bytes(serialization.Encoding.PEM))
    assert "names no keys" in run("agent", "install", "p0", "old.crl").stderr
    Agent(tmp_path / "p0").close()


def test_a_file_that_protects_less_is_told_to_its_signer_and_to_each_plant(pilot, tmp_path, caplog):
    pilot(equal_plants(7), guarded=True)
    Agent(tmp_path / "p0").close()
    warning = "protects less: collusion falls from 2 to 1"
    MadeUp(equal_plants(6), history=2, days=1).write(tmp_path / "data", guarded=True)
    assert warning in sign().stderr
    assert warning in run("agent", "install", "p0", SIGNED).stderr
    Agent(tmp_path / "p0").close()
    assert warning in caplog.text

    # A further file must not hide the warning from an operator who looks only now and then.
    assert "protects less" not in sign().stderr
    run("agent", "install", "p0", SIGNED)
    Agent(tmp_path / "p0").close()
    assert warning in run("agent", "status", "p0").stdout
