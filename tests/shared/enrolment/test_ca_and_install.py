"""Enrolment as its users meet it: the commands, and the mistakes that they are there to catch."""

import json
import re
import shutil
import tomllib
from contextlib import closing

import pytest

from sumcast.enrolment.authority import Authority
from sumcast.enrolment.credentials import Credentials, parse_revocations, read_certificate
from sumcast.enrolment.request import read_request
from sumcast.state.folder import lock_folder
from tests.support.deployment import contents, refusal
from tests.support.deployment import sumcast_here as run

PLANTS = ("a", "b", "c")


def write_federation(path, plants=PLANTS, top="", private=""):
    entry = '[[plants]]\nid = "{}"\nkind = "wind"\ncapacity_mw = 5.0\n' + private
    path.write_text(f"{top}\n[day_ahead]\n" + "".join(map(entry.format, plants)))
    return path


def fingerprint_in(done):
    return re.search("[0-9a-f]{64}", done.stdout)[0]


def new_plant(folder, plant):
    return run("agent", "init", folder, "--id", plant, "--coordinator", "127.0.0.1:7450")


@pytest.fixture
def authority(tmp_path, monkeypatch):
    """The fingerprint of ./ca, which has approved three plants and signed. None has installed."""
    monkeypatch.chdir(tmp_path)
    fingerprint = fingerprint_in(run("ca", "init", "ca"))
    made = {"coordinator": run("coordinator", "init", "coordinator")}
    made |= {plant: new_plant(plant, plant) for plant in PLANTS}
    for node, done in made.items():
        approved = run(
            "ca", "approve", "ca", f"{node}/request.csr", "--fingerprint", fingerprint_in(done)
        )
        assert fingerprint_in(approved) == fingerprint_in(done)
    run("ca", "sign", "ca", write_federation(tmp_path / "federation.toml"))
    return fingerprint


def install(node, authority):
    command = "coordinator" if node == "coordinator" else "agent"
    files = (f"ca/issued/{node}.crt", "ca/federation.signed")
    return run(command, "install", node, *files, "--fingerprint", authority)


def revoked(tmp_path):
    root = read_certificate(tmp_path / "ca/ca.crt")
    listed = parse_revocations((tmp_path / "ca/revoked.crl").read_bytes(), root, "")
    return {entry.serial_number for entry in listed}


def test_keys_are_private_and_in_no_other_file(authority, tmp_path):
    for node in ("coordinator", *PLANTS):
        install(node, authority)
        assert Credentials.load(tmp_path / node).identity.name == node
    files = contents(tmp_path)
    keys = {path for path, content in files.items() if b"PRIVATE KEY" in content}
    assert keys == set(tmp_path.glob("*/*.key")) and len(keys) == 8
    assert {path.stat().st_mode & 0o777 for path in keys} == {0o600}
    assert {path.parent.stat().st_mode & 0o777 for path in keys} == {0o700}


def test_a_node_trusts_an_authority_only_by_its_whole_fingerprint(authority, tmp_path):
    before, command = contents(tmp_path), ("agent", "install", "a", "ca/issued/a.crt")
    assert authority not in (message := refusal(*command)) and "--fingerprint" in message
    for wrong in ("0" * 64, authority[:32], ""):
        assert "not the one in --fingerprint" in refusal(*command, "--fingerprint", wrong)
    assert "no certificate yet" in refusal("agent", "install", "a", "ca/federation.signed")
    assert contents(tmp_path) == before
    done = run(*command, "--fingerprint", ":".join(re.findall("..", authority.upper())))
    assert "still needs its signed federation file" in done.stdout


def test_a_node_keeps_to_its_first_authority(authority, tmp_path):
    install("a", authority)
    other = fingerprint_in(run("ca", "init", "other"))
    run("ca", "approve", "other", "a/request.csr")
    before, command = contents(tmp_path), ("agent", "install", "a", "other/issued/a.crt")
    assert "not from this federation's authority" in refusal(*command)
    assert "not the one in --fingerprint" in refusal(*command, "--fingerprint", other)
    assert contents(tmp_path) == before


def test_one_bad_file_installs_none(authority, tmp_path):
    signed = (tmp_path / "ca/federation.signed").read_text()
    (tmp_path / "altered").write_text(signed.replace("5.0", "6.0"))
    (tmp_path / "cut").write_bytes((tmp_path / "ca/issued/a.crt").read_bytes()[:200])
    run("ca", "revoke", "ca", "c")
    (tmp_path / "cut.crl").write_bytes((tmp_path / "ca/revoked.crl").read_bytes()[:200])
    before = contents(tmp_path)
    for files, cause in [
        (["ca/issued/b.crt", "ca/federation.signed"], "is for 'b', not 'a'"),
        (["ca/issued/a.crt", "altered"], "altered"),
        (["ca/issued/a.crt", "a/request.csr"], "is not a certificate"),
        (["ca/issued/a.crt", "ca/issued/b.crt"], "same kind"),
        (["ca/issued/a.crt", "cut.crl"], "is not a revocation list"),
        (["ca/issued/a.crt", "missing"], "cannot be read"),
        (["cut"], "damaged"),
    ]:
        assert cause in refusal("agent", "install", "a", *files, "--fingerprint", authority)
    assert contents(tmp_path) == before


def test_an_expired_certificate_or_older_file_is_not_installed(authority, tmp_path):
    shutil.copy("ca/federation.signed", "first.signed")
    run("ca", "sign", "ca", "federation.toml")
    run("ca", "revoke", "ca", "b")
    shutil.copy("ca/revoked.crl", "first.crl")
    run("ca", "revoke", "ca", "c")
    for command, node in (("agent", "a"), ("coordinator", "coordinator")):
        install(node, authority)
        assert "number 1 is older" in refusal(command, "install", node, "first.signed")
    run("coordinator", "install", "coordinator", "ca/revoked.crl")
    assert "older" in refusal("coordinator", "install", "coordinator", "first.crl")
    Authority(tmp_path / "ca").admit(read_request(tmp_path / "a/request.csr"), days=-1)
    assert "expired on" in refusal("agent", "install", "a", "ca/issued/a.crt")


def test_approval_refuses_a_wrong_fingerprint_and_a_bad_request(authority, tmp_path):
    new_plant("d", "d")
    request = (tmp_path / "d/request.csr").read_text()
    (tmp_path / "cut.csr").write_text(request[:150] + request[215:])
    before = contents(tmp_path)
    wrong = refusal("ca", "approve", "ca", "d/request.csr", "--fingerprint", authority)
    assert "not the one in --fingerprint" in wrong
    for file in ("cut.csr", "d/tls.key"):
        assert "not a valid Sumcast request" in refusal("ca", "approve", "ca", file)
    assert "sumcast ca init" in refusal("ca", "approve", "d", "d/request.csr")
    assert contents(tmp_path) == before


def test_renewal_is_approving_again_and_needs_no_new_signed_file(authority, tmp_path):
    install("a", authority)
    first = Credentials.load(tmp_path / "a")
    assert "Renewed" in run("ca", "approve", "ca", "ca/issued/a.csr", "--days", 900).stdout
    run("agent", "install", "a", "ca/issued/a.crt")
    second = Credentials.load(tmp_path / "a")
    assert second.key == first.key
    assert (second.own.not_valid_after_utc - first.own.not_valid_after_utc).days == 900 - 365


def test_a_revoked_key_returns_only_on_purpose(authority, tmp_path):
    assert "Did you mean 'coordinator'" in refusal("ca", "revoke", "ca", "cordinator")
    install("a", authority)
    run("ca", "revoke", "ca", "a")
    assert revoked(tmp_path) == {Credentials.load(tmp_path / "a").own.serial_number}
    for flags in ([], ["--replace"]):
        assert "was revoked" in refusal("ca", "approve", "ca", "a/request.csr", *flags)
    assert "request from a" in refusal("ca", "sign", "ca", "federation.toml")
    (tmp_path / "a/tls.key").unlink()
    run("agent", "init", "a")  # A new TLS key does not clear the old sealing key.
    assert "was revoked" in refusal("ca", "approve", "ca", "a/request.csr")
    run("ca", "approve", "ca", "a/request.csr", "--reinstate")
    assert "Renewed" in run("ca", "approve", "ca", "a/request.csr").stdout


def test_other_keys_for_a_live_name_need_replace_which_revokes_the_old(authority, tmp_path):
    install("a", authority)
    new_plant("new", "a")
    assert "--replace" in refusal("ca", "approve", "ca", "new/request.csr")
    run("ca", "approve", "ca", "new/request.csr", "--replace")
    assert revoked(tmp_path) == {Credentials.load(tmp_path / "a").own.serial_number}
    assert "not for the key" in refusal("agent", "install", "a", "ca/issued/a.crt")
    command = ("agent", "install", "new", "ca/issued/a.crt", "ca/federation.signed")
    assert "sign again" in refusal(*command, "--fingerprint", authority)
    assert "New keys: a" in run("ca", "sign", "ca", "federation.toml").stdout
    run(*command, "--fingerprint", authority)


def test_a_copied_folder_cannot_enrol_as_another_plant(authority, tmp_path):
    shutil.copytree("a", "d")
    (tmp_path / "d/agent.toml").unlink()
    new_plant("d", "d")
    assert "was approved for 'a'" in refusal("ca", "approve", "ca", "d/request.csr")


def test_signing_leaves_out_private_keys_and_opens_no_data(authority, tmp_path):
    private = 'power = "secret/power.csv"\nmodel = "svr"\nimmutable = true\n'
    run("ca", "sign", "ca", write_federation(tmp_path / "whole.toml", private=private))
    signed = (tmp_path / "ca/federation.signed").read_text()
    assert json.loads(signed)["content"]["serial"] == 2
    assert not re.search("secret|svr|immutable|policy|backtest", signed)


def test_signing_refuses_what_nodes_would_refuse(authority, tmp_path):
    file, before = tmp_path / "federation.toml", contents(tmp_path / "ca")
    for change, cause in [
        ({"plants": "abcd"}, "request from d"),
        ({"plants": "ab"}, "min_plants"),
        ({"top": 'timezone = "Europe/Lisbon"'}, "time zone differs"),
    ]:
        assert cause in refusal("ca", "sign", "ca", write_federation(file, **change))
    assert contents(tmp_path / "ca") == before


def test_init_again_keeps_keys_and_settings(authority, tmp_path):
    def kept():
        return {p: c for p, c in contents(tmp_path).items() if p.name != "request.csr"}

    before = kept()
    assert fingerprint_in(new_plant("a", "a")) == fingerprint_in(run("agent", "init", "a"))
    run("coordinator", "init", "coordinator")
    for arguments, cause in [
        ("agent init a --id b", "disagrees with --id"),
        ("agent init ca --id b --coordinator h:1", "holds ca.key"),
        ("agent init new --id total --coordinator h:1", "reserved"),
        ("agent init new --id d --coordinator nowhere", "HOST:PORT"),
        ("agent init new", "--id and --coordinator"),
        ("coordinator init a", "holds agent.toml"),
        ("coordinator init coordinator --http 127.0.0.1:9", "disagrees with --http"),
        ("coordinator init new --address h:7451", "another"),
        ("ca init ca", "already holds"),
        ("ca init a", "holds a node's"),
    ]:
        assert cause in refusal(*arguments.split())
    assert kept() == before and not (tmp_path / "new").exists()


def test_a_name_stays_text_in_paths_and_settings(authority, tmp_path):
    name = '../"Süd" [b]'
    new_plant("odd", name)
    assert tomllib.loads((tmp_path / "odd/agent.toml").read_text())["id"] == name
    before = set(contents(tmp_path))
    run("ca", "approve", "ca", "odd/request.csr")
    assert {path.parent for path in set(contents(tmp_path)) - before} == {tmp_path / "ca/issued"}


def test_a_busy_or_damaged_register_is_reported(authority, tmp_path):
    with closing(lock_folder(tmp_path / "ca")):
        assert "another `sumcast ca`" in refusal("ca", "revoke", "ca", "a")
    (tmp_path / "ca/register.json").write_text("{")
    assert "damaged" in refusal("ca", "revoke", "ca", "a")
