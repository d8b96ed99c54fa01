"""An agent reaches the coordinator through the proxy that its settings name, and no other."""

from base64 import b64encode
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from sumcast.config.node import Proxy
from sumcast_agent.cli.status import read_status
from sumcast_agent.config import load_config
from tests.support.deployment import (
    COORDINATOR,
    DAY_AHEAD,
    Deployment,
    edit_toml,
    refusal,
    small_federation,
)
from tests.support.deployment import sumcast_here as run
from tests.support.proxy import ConnectProxy

SECRET = "hunter2"
PASSWORD = f"{SECRET}@:/ü%"
INIT = ("--id", "a", "--coordinator", "127.0.0.1:7450")


def test_agents_go_through_their_own_proxy_whatever_the_environment_says(tmp_path):
    with ExitStack() as stack:
        nodes = stack.enter_context(
            Deployment.init(small_federation(tmp_path / "data"), tmp_path / "nodes")
        )
        hub = nodes.settings(COORDINATOR)["listen"]
        name = hub.replace("127.0.0.1", "localhost")
        proxies = {
            "wind-1": ConnectProxy(hub, f"plant:{PASSWORD}", name).start(),
            "wind-2": ConnectProxy(hub, "plant:another").start(),
            "wind-3": ConnectProxy(hub),
        }
        for plant, proxy in proxies.items():
            stack.enter_context(proxy)
            user = "" if plant == "wind-3" else f"plant:{quote(PASSWORD, safe='')}@"
            nodes.configure(plant, proxy=f"http://{user}{proxy.address}")
        nodes.configure("wind-1", coordinator=name)
        unwanted = stack.enter_context(ConnectProxy(hub).start())
        env = dict.fromkeys(
            ["grpc_proxy", "https_proxy", "http_proxy"], f"http://{unwanted.address}"
        )
        env["no_grpc_proxy"] = env["no_proxy"] = "localhost"
        env["GRPC_ADDRESS_HTTP_PROXY"] = unwanted.address
        env["GRPC_ADDRESS_HTTP_PROXY_ENABLED_ADDRESSES"] = "127.0.0.1"
        nodes.start_coordinator()
        nodes.start_agents(env=env | {"GRPC_VERBOSITY": "DEBUG"})

        def cause(plant):
            return str(read_status(nodes.folder(plant))["cause"])

        nodes.wait_online("wind-1", "wind-4")
        nodes.wait(lambda: "proxy returned response code 407" in cause("wind-2"))
        nodes.wait(lambda: "Connection refused" in cause("wind-3"))
        assert nodes.online() == {"wind-1", "wind-4"}
        assert nodes.logged("wind-3", "not connected", proxy=proxies["wind-3"].address)
        shown = [
            run("agent", "status", nodes.folder(plant), *flag).stdout
            for plant in proxies
            for flag in ([], ["--json"])
        ]
        assert f"through the proxy {proxies['wind-1'].address}, connected" in shown[0]

        proxies["wind-2"].credentials = f"plant:{PASSWORD}"
        proxies["wind-3"].start()
        nodes.wait_online()
        assert {row["status"] for row in nodes.issue("day-ahead", DAY_AHEAD)} == {"ok"}
        assert not nodes.status()["runs"][0]["estimated"]

        assert not unwanted.heads
        assert b"Authorization" not in proxies["wind-3"].heads[-1]
        carried = proxies["wind-1"].carried
        assert len(carried) > 2000 and b"day-ahead" not in carried and b"sumcast.v1" not in carried
        written = str([shown, nodes.log("wind-1"), nodes.log(COORDINATOR)]).encode()
        written += b"".join(path.read_bytes() for path in nodes.root.glob("*/state.db*"))
        for secret in (SECRET.encode(), b64encode(f"plant:{PASSWORD}".encode())):
            assert secret not in written


@pytest.mark.parametrize(
    ("url", "proxy"),
    [
        ("127.0.0.1:3128", Proxy("127.0.0.1:3128")),
        ("HTTP://[::1]:3128/", Proxy("[::1]:3128")),
        (f"http://a%5Cb:{SECRET}@x@localhost:1", Proxy("localhost:1", b"a\\b:hunter2@x")),
    ],
)
def test_init_writes_the_proxy_where_only_the_plant_can_read_it(tmp_path, url, proxy):
    for _ in range(2):
        assert SECRET not in run("agent", "init", tmp_path, *INIT, "--proxy", url).stdout
    assert load_config(tmp_path).proxy == proxy
    assert SECRET not in repr(load_config(tmp_path))
    assert (tmp_path / "agent.toml").stat().st_mode & 0o077 == 0
    message = refusal("agent", "init", tmp_path, "--proxy", f"http://b:{SECRET}@localhost:2")
    assert "disagrees with --proxy" in message and SECRET not in message


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"https://a:{SECRET}@localhost:1", "plain HTTP"),
        (f"socks5://a:{SECRET}@localhost:1", "plain HTTP"),
        (f"http://a:{SECRET}@localhost", "a host and a port"),
        (f"http://a:{SECRET}", "a host and a port"),
        (f"http://a:{SECRET}@localhost:1/path", "a host and a port"),
        (f"http://a:{SECRET}@localhost:0", "port 0"),
        (f"http://{SECRET}@localhost:1", "no password"),
        ("", "a host and a port"),
        ([f"http://a:{SECRET}@localhost:1"], "not text"),
    ],
)
def test_a_bad_proxy_is_one_error_without_the_password(tmp_path, url, cause):
    messages = []
    if isinstance(url, str):
        messages.append(refusal("agent", "init", tmp_path, *INIT, "--proxy", url))
        assert not list(tmp_path.iterdir())
    run("agent", "init", tmp_path, *INIT)
    edit_toml(tmp_path / "agent.toml", proxy=url)
    messages.append(refusal("agent", "status", tmp_path))
    for message in messages:
        assert "proxy: " in message and cause in message and SECRET not in message
