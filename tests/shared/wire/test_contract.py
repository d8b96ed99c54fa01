import asyncio
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sumcast.core.refusals import ProtocolError
from sumcast.protocol import transport
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire import channel
from sumcast.wire.arrays import pack, unpack

ROOT = Path(__file__).parents[3]


def test_the_generated_code_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/generate_protos.py", tmp_path], check=True)
    for name in ("sumcast_pb2.py", "sumcast_pb2.pyi"):
        fresh, kept = (root / "sumcast/v1" / name for root in (tmp_path, ROOT / "shared"))
        assert kept.read_text() == fresh.read_text(), "run `make protos`"


def test_the_routes_are_those_of_the_contract():
    services = pb.DESCRIPTOR.services_by_name.values()
    routes = {f"/{each.full_name}/{method.name}" for each in services for method in each.methods}
    assert routes == {transport.ATTEND, transport.MAKE_ISSUE, transport.LIST_PLANTS}


@pytest.mark.parametrize(
    "array",
    [pack([[1, 2]]), pack([1, 2, 3]), pack([1, np.nan]), pb.Array(shape=[2], data=bytes(15))],
)
def test_a_misshapen_or_non_finite_array_is_refused(array):
    with pytest.raises(ProtocolError):
        unpack(array, (2,))


def frames_of(*messages):
    frames = []

    async def send():
        async def write(frame):
            frames.append(frame)

        sender = channel.FramedChannel(None, write)
        await asyncio.gather(*map(sender.send, messages))

    asyncio.run(send())
    return frames


def messages_of(frames, count):
    async def receive():
        async def read():
            return frames.pop(0) if frames else None

        receiver = channel.FramedChannel(read, None)
        return [await receiver.receive() for _ in range(count)]

    return asyncio.run(receive())


def test_large_and_empty_messages_arrive_whole():
    messages = [np.random.default_rng(0).bytes(5 * 2**20 + 3), b"", bytes(2**20)]
    frames = frames_of(*messages)
    assert max(map(len, frames)) < 2**20 + 100
    assert messages_of(frames, 3) == messages


def test_a_replayed_oversized_or_cut_stream_is_refused(monkeypatch):
    with pytest.raises(ProtocolError, match="replayed"):
        messages_of(frames_of(b"a") * 2, 2)
    with pytest.raises(EOFError):
        messages_of(frames_of(bytes(2**21))[:1], 1)
    monkeypatch.setattr(channel, "MESSAGE_BYTES", 2**20)
    with pytest.raises(ProtocolError, match="larger"):
        messages_of(frames_of(bytes(2**21)), 1)
