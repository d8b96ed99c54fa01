"""What can be shown of docker/ with no container engine: its commands run, and its parts agree."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from sumcast import __version__
from sumcast.enrolment.credentials import Credentials
from sumcast_agent.config import AgentConfig
from sumcast_coordinator.config import CoordinatorConfig
from tests.support.deployment import (
    COORDINATOR,
    Deployment,
    edit_toml,
    free_addresses,
    small_federation,
)
from tests.support.deployment import sumcast_here as run

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
PLANTS = [name for name, each in SERVICES.items() if "agent" in each.get("command", ())]
BIN = Path(sys.executable).parent

# Stands in for `docker compose run`: the program runs here, with a folder for each volume.
STAND_IN = """#!/bin/sh
[ "$1 $2 $3 $4 $5" = "compose run --rm -T --entrypoint" ] || exit 125
program=$6 service=$7
shift 7
for argument; do
    shift
    case $argument in
        /node*) argument=$VOLUMES/nodes/$service${argument#/node} ;;
        /data*) argument=$VOLUMES/data/$service${argument#/data} ;;
    esac
    set -- "$@" "$argument"
done
exec "$program" "$@"
"""


def instruction(name):
    return re.findall(f"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def manifests(role):
    return list(yaml.safe_load_all((ROOT / f"docker/kubernetes/{role}.yaml").read_text()))


def only(documents, kind):
    (found,) = (each for each in documents if each["kind"] == kind)
    return found


def test_the_image_is_not_root_and_gets_the_whole_wheel_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"]}
    needed |= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    copies = [line.split()[:-1] for line in instruction("COPY") if "--from" not in line]
    rules = re.findall("^[^#].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {source for sources in copies for source in sources} == needed
    assert rules[0] == "*" and {rule[1:] for rule in rules if rule[0] == "!"} == needed
    assert instruction("USER") == ["10001:10001"]
    (entry,), (default,) = instruction("ENTRYPOINT"), instruction("CMD")
    assert json.loads(entry) == list(project["project"]["scripts"])
    assert "coordinator" in run(*json.loads(default)).stdout


def test_compose_keeps_each_nodes_volumes_to_itself():
    sources = [volume.split(":")[0] for each in SERVICES.values() for volume in each["volumes"]]
    assert len(sources) == len(set(sources))
    for name, service in SERVICES.items():
        assert service["image"] == f"sumcast:{__version__}"
        data = [f"./data/{name}:/data:ro"] if name in PLANTS else []
        assert service["volumes"] == [f"{name}:/node", *data]
    assert SERVICES["ca"]["network_mode"] == "none" and SERVICES["ca"]["profiles"]
    federation = tomllib.loads((ROOT / "docker/federation.toml").read_text())
    assert [plant["id"] for plant in federation["plants"]] == PLANTS


def test_enrolment_by_the_commands_gives_nodes_that_issue(tmp_path):
    docker = shutil.copytree(ROOT / "docker", tmp_path / "docker", ignore=lambda *_: ["data"])
    made = tomllib.loads(small_federation(tmp_path / "data", wind=len(PLANTS)).read_text())[
        "plants"
    ]
    roster = tomllib.loads((docker / "federation.toml").read_text())["plants"]
    for plant, source in zip(roster, made, strict=True):
        (tmp_path / "data" / source["id"]).rename(tmp_path / "data" / plant["id"])
        plant["capacity_mw"] = source["capacity_mw"]
    edit_toml(docker / "federation.toml", plants=roster)
    (docker / "docker").write_text(STAND_IN)
    (docker / "docker").chmod(0o755)
    env = {**os.environ, "PATH": f"{docker}:{BIN}:{os.defpath}", "VOLUMES": str(tmp_path)}
    subprocess.run([docker / "enrol.sh", *PLANTS], env=env, check=True, timeout=600)

    with Deployment(tmp_path / "nodes") as nodes:
        hub = nodes.settings(COORDINATOR)
        assert (hub["listen"], hub["http"]) == ("0.0.0.0:7450", "0.0.0.0:7451")
        address, http = free_addresses(2)
        nodes.configure(COORDINATOR, listen=address, http=http, schedule=False)
        for plant in PLANTS:
            assert nodes.settings(plant)["coordinator"] == f"{COORDINATOR}:7450"
            assert nodes.settings(plant)["policy"] == {"guarded": True}
            assert SERVICES[plant]["command"] == ["agent", "run", "/node"]
            nodes.configure(plant, coordinator=address)
        assert SERVICES[COORDINATOR]["command"] == ["coordinator", "run", "/node"]
        nodes.start_coordinator(command=[BIN / "sumcast"])
        nodes.start_agents(command=[BIN / "sumcast"])
        nodes.wait_online()
        assert {row["status"] for row in nodes.issue("day-ahead", "2025-10-20T09:00Z")} == {"ok"}
        _, _, *check = SERVICES[COORDINATOR]["healthcheck"]["test"]
        check = [part.replace("127.0.0.1:7451", http) for part in check]
        subprocess.run([sys.executable, *check], env=env | {"no_proxy": "*"}, check=True)


@pytest.mark.parametrize("role", ["coordinator", "agent"])
def test_a_manifests_parts_agree(role):
    documents = manifests(role)
    named = {(each["kind"], each["metadata"]["name"]): each for each in documents}
    workload = only(documents, "StatefulSet")["spec"]
    pod, labels = workload["template"]["spec"], workload["template"]["metadata"]["labels"]
    (container,) = pod["containers"]
    assert workload["replicas"] == 1 and workload["selector"]["matchLabels"] == labels
    assert ("Service", workload["serviceName"]) in named
    assert container["args"] == [role, "run", "/node"]
    user = pod["securityContext"]
    assert instruction("USER") == [f"{user['runAsUser']}:{user['fsGroup']}"]

    volumes = {each["name"]: each for each in pod["volumes"]}
    (state,) = (each["metadata"]["name"] for each in workload["volumeClaimTemplates"])
    for each in (*pod["initContainers"], container):
        assert each["image"] == SERVICES[COORDINATOR]["image"]
        mounts = {mount["mountPath"]: mount["name"] for mount in each["volumeMounts"]}
        assert mounts["/node"] == state and set(mounts.values()) == {state, *volumes}
    settings = named["ConfigMap", volumes[mounts[f"/node/{role}.toml"]]["configMap"]["name"]]
    table = tomllib.loads(settings["data"][f"{role}.toml"])

    ports = {port["name"]: port["containerPort"] for port in container.get("ports", ())}
    for service in (each["spec"] for each in documents if each["kind"] == "Service"):
        assert service["selector"] == labels
        assert all(ports[port["targetPort"]] == port["port"] for port in service.get("ports", ()))
    if role == "coordinator":
        config = CoordinatorConfig(**table)
        assert [config.listen, config.http] == [f"0.0.0.0:{ports[p]}" for p in ("grpc", "http")]
    else:
        config = AgentConfig(**table)
        assert config.policy.guarded
        data = volumes[mounts[str(config.power.path.parent)]]["persistentVolumeClaim"]
        assert ("PersistentVolumeClaim", data["claimName"]) in named
        assert config.coordinator in {
            f"{each['metadata']['name']}:{each['spec']['ports'][0]['port']}"
            for each in manifests("coordinator")
            if each["kind"] == "Service" and each["spec"].get("type") == "LoadBalancer"
        }


@pytest.mark.parametrize("role", ["coordinator", "agent"])
def test_a_pod_waits_for_enrolment_and_accepts_keys_opened_to_its_group(role, tmp_path):
    documents, node, ca = manifests(role), tmp_path / "node", tmp_path / "ca"
    node.mkdir()
    (node / f"{role}.toml").write_text(only(documents, "ConfigMap")["data"][f"{role}.toml"])
    (first,) = only(documents, "StatefulSet")["spec"]["template"]["spec"]["initContainers"]
    script = first["args"][0].replace("/node", shlex.quote(str(node)))
    env = {**os.environ, "PATH": f"{BIN}:{os.defpath}"}
    with subprocess.Popen([*first["command"], script], env=env, stdout=subprocess.PIPE) as pod:
        try:
            assert pod.stdout.readline().startswith(b"Request:")
            authority = re.search("[0-9a-f]{64}", run("ca", "init", ca).stdout)[0]
            run("ca", "approve", ca, node / "request.csr")
            (certificate,) = ca.glob("issued/*.crt")
            run(role, "install", node, certificate, "--fingerprint", authority)
            assert pod.poll() is None
            (node / "federation.signed").touch()
            assert pod.wait(60) == 0
        finally:
            pod.kill()
    for key in node.glob("*.key"):
        key.chmod(0o660)
    assert Credentials.load(node).identity.name == certificate.stem
