"""HTTP and gRPC health from a real coordinator process."""

import asyncio
import socket

import grpc
import httpx
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from sumcast.enrolment.certificates import coordinator_name
from sumcast.enrolment.credentials import Credentials
from sumcast.protocol.transport import dial
from sumcast_coordinator.web.access import TOKEN_VARIABLE
from tests.support.deployment import (
    COORDINATOR,
    DAY_AHEAD,
    Deployment,
    read_rows,
    small_federation,
    sumcast,
)
from tests.support.stored_issues import enrolled

TOKEN = "0123456789abcdef"


async def grpc_health(nodes):
    """What a plant is told, and what a caller with no certificate is."""
    address, own = nodes.settings(COORDINATOR)["listen"], Credentials.load(nodes.folder("wind-1"))
    name = coordinator_name(Credentials.load(nodes.folder(COORDINATOR)).own.public_key())
    request = health_pb2.HealthCheckRequest(service="sumcast.v1.Coordinator")
    async with dial(address, own, name) as line:
        answer = await health_pb2_grpc.HealthStub(line).Check(request, timeout=60)
    options = [("grpc.ssl_target_name_override", name), ("grpc.enable_http_proxy", 0)]
    anonymous = grpc.ssl_channel_credentials(own.authority)
    async with grpc.aio.secure_channel(address, anonymous, options) as line:
        with pytest.raises(grpc.aio.AioRpcError) as refusal:
            await health_pb2_grpc.HealthStub(line).Check(request, timeout=60)
    return answer.status, refusal.value.code()


def test_a_running_coordinator_serves_its_issue_and_stops_cleanly(tmp_path):
    federation = small_federation(tmp_path / "data")
    with Deployment.init(federation, tmp_path / "nodes", http="127.0.0.1:0") as nodes:
        nodes.start_coordinator(env={TOKEN_VARIABLE: TOKEN})
        nodes.start_agents()
        nodes.wait_online()
        url = httpx.URL(nodes.logged(COORDINATOR, "serving http")[0]["url"])
        printed = nodes.issue("day-ahead", DAY_AHEAD)

        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            assert client.get("/healthz").json() == {"status": "ok"}
            assert client.get("/v1/forecasts").status_code == 401
            client.headers["Authorization"] = f"Bearer {TOKEN}"
            assert len(printed) == 24
            assert client.get("/v1/forecasts", params={"issued": DAY_AHEAD}).json() == printed
            assert read_rows(client.get("/v1/forecasts.csv").text) == printed
            assert client.get("/v1/runs").json()[0]["reconciled_count"] == 4
            assert 'sumcast_plants{state="online"} 4.0' in client.get("/metrics").text
            assert asyncio.run(grpc_health(nodes)) == (
                health_pb2.HealthCheckResponse.SERVING,
                grpc.StatusCode.UNAVAILABLE,
            )

            with socket.create_connection((url.host, url.port)) as garbled:
                garbled.sendall(b"\x00 not HTTP\r\n\r\n")
                assert b" 400 " in garbled.recv(100)
            nodes.kill("wind-1")
            nodes.wait(lambda: {p["state"] for p in client.get("/v1/plants").json()} == {"offline"})
            with socket.create_connection((url.host, url.port)) as stalled:
                stalled.sendall(b"GET /healthz HTTP/1.1\r\nHost:")
                assert nodes.stop(COORDINATOR) == 0

        log = nodes.log(COORDINATOR)
        assert log[-1]["message"] == "stopped"
        assert {entry.get("level") for entry in log} <= {"info", "warning"}
        assert TOKEN not in str(log)


def refusal_to_start(tmp_path, http):
    folder = enrolled(tmp_path).coordinator
    Deployment(tmp_path).configure(COORDINATOR, http=http)
    done = sumcast("coordinator", "run", folder, check=False)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    return line


def test_a_busy_port_is_one_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        assert f"cannot serve HTTP on {address}" in refusal_to_start(tmp_path, address)


def test_it_does_not_start_beyond_loopback_without_a_token(tmp_path, monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    # The port is held, so that nothing is exposed even if the rule breaks.
    with socket.create_server(("127.0.0.1", 0)) as holder:
        assert "needs a token" in refusal_to_start(tmp_path, f"0.0.0.0:{holder.getsockname()[1]}")
