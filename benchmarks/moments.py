"""Secure moments of 6,500 rows × 20 series with a committee of three, beside MPyC.

Sumcast's time is that of all parties one after another in one process: 20 plants share and seal,
three members unseal and multiply, one party opens. It computes eight lags; MPyC, with three
processes on loopback, computes only the plain Gram matrix.
"""

import subprocess
import sys
import time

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

ROWS, SERIES = 6500, 20
VALUES = np.random.default_rng(0).uniform(-0.5, 0.5, (ROWS, SERIES))

# MPyC would listen on every interface, so its servers are held to loopback.
_MPYC = f"""
import asyncio, functools, time
import numpy as np
loop = asyncio.BaseEventLoop
loop.create_server = functools.partialmethod(loop.create_server, host="127.0.0.1")
from mpyc.runtime import mpc

async def main():
    values = np.random.default_rng(0).uniform(-0.5, 0.5, {(ROWS, SERIES)})
    await mpc.start()
    began = time.perf_counter()
    shared = mpc.input(mpc.SecInt(60).array(np.rint(values * 2**22).astype(np.int64)), senders=0)
    gram = await mpc.output(shared.T @ shared)
    seconds = time.perf_counter() - began
    await mpc.shutdown()
    assert np.allclose(gram.astype(float) / 2**44, values.T @ values, atol=1e-3)
    print(seconds)

mpc.run(main())
"""


def with_sumcast() -> tuple[float, float]:
    """Seconds, and the error relative to the largest product."""
    names = [f"p{k:02}" for k in range(SERIES)]
    listed = [{"id": name, "kind": "wind", "capacity_mw": 1.0} for name in names]
    federation = Federation.model_validate({"collusion": 1, "intraday": {}, "plants": listed})
    keys = {name: X25519PrivateKey.generate() for name in names}
    public = {name: key.public_key().public_bytes_raw() for name, key in keys.items()}
    sealers = {name: Sealer("benchmark", name, key, public) for name, key in keys.items()}
    message = pb.Topic(kind=pb.KIND_MOMENTS, product="intraday", scope="total", plants=names)
    message.MergeFrom(pb.Topic(last=(ROWS - 1) * 3600, series=[1] * SERIES, committee=names[:3]))

    began = time.perf_counter()
    topic, conditions = Topic(message, federation), pb.Conditions(min_plants=3)
    shares = {
        name: exchange.share(topic, name, VALUES[:, [k]], conditions, sealers[name], bytes(32))
        for k, name in enumerate(names)
    }
    answers = {}
    for name, combine in zip(names[:3], relay_of(topic, shares).combines, strict=True):
        own = exchange.unseal(topic, combine.parcels, sealers[name])
        answers[name] = field.to_bytes(exchange.multiply(topic, name, own, sealers[name]))
    products = exchange.open_moments(topic, answers)
    seconds = time.perf_counter() - began
    exact = np.stack([VALUES[: ROWS - lag].T @ VALUES[lag:] for lag in range(len(products))])
    return seconds, np.abs(products - exact).max() / exact.max()


def with_mpyc() -> float:
    parties = [word for address in free_addresses(3) for word in ("-P", address)]
    command = [sys.executable, "-c", _MPYC, "--no-log", *parties, "-I"]
    processes = [subprocess.Popen([*command, str(k)], stdout=subprocess.PIPE) for k in range(3)]
    try:
        return max(float(process.communicate(timeout=300)[0]) for process in processes)
    finally:
        for process in processes:
            process.kill()


if __name__ == "__main__":
    ours, error = min(with_sumcast() for _ in range(3))
    theirs = with_mpyc()
    report("Sumcast, all parties in turn, 8 lags", ours, "s")
    report("  relative error", error, "")
    report("MPyC, three processes, 1 lag", theirs, "s")
    report("Sumcast is faster by", theirs / ours, "times", at_least=10)
