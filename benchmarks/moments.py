"""Secure moments of 6,500 rows × 20 series with a committee of three, beside MPyC.

Each side has three processes on loopback, of which the first holds all the series and learns the
result. Each runs once to warm up, and then gives the median of five. Sumcast does more: it seals
its shares, and computes two lags, its fewest. MPyC computes only the plain Gram matrix.
"""

import multiprocessing
import subprocess
import sys
import time
from multiprocessing.connection import Client, Connection, Listener
from statistics import median

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from benchmarks.verdict import report
from sumcast.config.federation import Federation
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.relay import relay_of
from tests.support.deployment import free_addresses

ROWS = 6500
SERIES = 20
RUNS = 6
NAMES = [f"p{k:02}" for k in range(SERIES)]
VALUES = np.random.default_rng(0).uniform(-0.5, 0.5, (ROWS, SERIES))

# MPyC would listen on every interface, so its servers are held to loopback.
_MPYC = f"""
import asyncio, functools, statistics, time
import numpy as np
loop = asyncio.BaseEventLoop
loop.create_server = functools.partialmethod(loop.create_server, host="127.0.0.1")
from mpyc.runtime import mpc

async def main():
    values = np.random.default_rng(0).uniform(-0.5, 0.5, {(ROWS, SERIES)})
    await mpc.start()
    times = []
    for _ in range({RUNS}):
        began = time.perf_counter()
        whole = np.rint(values * 2**22).astype(np.int64)
        shared = mpc.input(mpc.SecInt(60).array(whole), senders=0)
        gram = await mpc.output(shared.T @ shared, receivers=0)
        times.append(time.perf_counter() - began)
    await mpc.shutdown()
    if mpc.pid == 0:
        assert np.allclose(gram.astype(float) / 2**44, values.T @ values, atol=1e-3)
        print(statistics.median(times[1:]))

mpc.run(main())
"""


def parties(secrets: list[bytes]) -> tuple[Topic, dict[str, Sealer]]:
    listed = [{"id": name, "kind": "wind", "capacity_mw": 1.0} for name in NAMES]
    intraday = {"lags": 1, "horizons": 1}
    federation = Federation.model_validate({"collusion": 1, "intraday": intraday, "plants": listed})
    keys = dict(zip(NAMES, map(X25519PrivateKey.from_private_bytes, secrets), strict=True))
    public = {name: key.public_key().public_bytes_raw() for name, key in keys.items()}
    message = pb.Topic(kind=pb.KIND_MOMENTS, product="intraday", scope="total", plants=NAMES)
    message.MergeFrom(pb.Topic(last=(ROWS - 1) * 3600, series=[1] * SERIES, committee=NAMES[:3]))
    sealers = {name: Sealer("benchmark", name, key, public) for name, key in keys.items()}
    return Topic(message, federation), sealers


def multiplied(topic: Topic, member: str, request: pb.Combine, sealer: Sealer) -> bytes:
    shares = exchange.unseal(topic, request.parcels, sealer)
    return field.to_bytes(exchange.multiply(topic, member, shares, sealer))


def serve(address: tuple[str, int], member: str, secrets: list[bytes]) -> None:
    topic, sealers = parties(secrets)
    with Client(address) as line:
        for _ in range(RUNS):
            request = pb.Combine.FromString(line.recv_bytes())
            line.send_bytes(multiplied(topic, member, request, sealers[member]))


def once(topic: Topic, sealers: dict[str, Sealer], lines: dict[str, Connection]) -> float:
    began = time.perf_counter()
    conditions = pb.Conditions(min_plants=3)
    shares = {
        name: exchange.share(topic, name, VALUES[:, [k]], conditions, sealers[name], bytes(32))
        for k, name in enumerate(NAMES)
    }
    own, *others = relay_of(topic, shares).combines
    for line, request in zip(lines.values(), others, strict=True):
        line.send_bytes(request.SerializeToString())
    answers = {NAMES[0]: multiplied(topic, NAMES[0], own, sealers[NAMES[0]])}
    answers |= {member: line.recv_bytes() for member, line in lines.items()}
    products = exchange.open_moments(topic, answers)
    seconds = time.perf_counter() - began
    assert np.allclose(products[0], VALUES.T @ VALUES, atol=1e-3)
    return seconds


def with_sumcast() -> float:
    secrets = [X25519PrivateKey.generate().private_bytes_raw() for _ in NAMES]
    lines = {}
    with Listener(("127.0.0.1", 0)) as listener:
        for member in NAMES[1:3]:
            arguments = (listener.address, member, secrets)
            multiprocessing.get_context("spawn").Process(target=serve, args=arguments).start()
            lines[member] = listener.accept()
    topic, sealers = parties(secrets)
    return median([once(topic, sealers, lines) for _ in range(RUNS)][1:])


def with_mpyc() -> float:
    addresses = [word for address in free_addresses(3) for word in ("-P", address)]
    command = [sys.executable, "-c", _MPYC, "--no-log", *addresses, "-I"]
    processes = [subprocess.Popen([*command, str(k)], stdout=subprocess.PIPE) for k in range(3)]
    try:
        return float(processes[0].communicate(timeout=300)[0])
    finally:
        for process in processes:
            process.kill()


if __name__ == "__main__":
    ours = with_sumcast()
    theirs = with_mpyc()
    report("Sumcast, 2 lags", ours, "s")
    report("MPyC, 1 lag", theirs, "s")
    report("Sumcast is faster by", theirs / ours, "times", at_least=10)
