"""The Dask engine's half on a worker. It runs on the worker's event loop, so it must not block."""

import asyncio
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sumcast.core.errors import InputError
from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.system.files import link_or_copy
from sumcast.system.service import first_to_end
from sumcast_harness.simulation.engines import supervise

CONNECT_SECONDS = 10
"""How long a connection may take before its address is reported as wrong."""


class _HostedAgents:
    """One simulation's folders and agents on one worker.

    They hold plants' data and keys, so they are cleared when the harness closes them, when it stops
    renewing its lease, or when the worker ends.
    """

    def __init__(self, worker: Any, root: Path, lease: float):
        self._root = root
        self._signed = root / f".{SIGNED_FEDERATION}"  # No plant's folder begins with a dot.
        self._lease = lease
        self._renewed = asyncio.Event()
        self._packs: list[asyncio.Task[None]] = []
        self._writing = asyncio.Lock()
        self._lifetime = asyncio.create_task(self._clear_at_end(worker))

    async def put_signed_file(self, content: bytes) -> None:
        async with self._writing:
            await asyncio.to_thread(self._signed.write_bytes, content)

    async def put(self, plant: str, files: Mapping[str, bytes]) -> None:
        def write() -> None:
            for name, content in files.items():
                (path := self._root / plant / name).parent.mkdir(parents=True, exist_ok=True)
                path.touch(mode=0o600)
                path.write_bytes(content)
            link_or_copy(self._signed, self._root / plant / SIGNED_FEDERATION)

        async with self._writing:
            await asyncio.to_thread(write)

    async def start(self, plants: Sequence[str]) -> None:
        if not self._lifetime.cancelling():
            self._packs.append(asyncio.create_task(supervise([self._root / p for p in plants])))

    async def renew(self) -> str:
        """Extend the lease. Returns why a pack of agents has given up, if one has."""
        self._renewed.set()
        ended = (pack for pack in self._packs if pack.done() and not pack.cancelled())
        return next((str(pack.exception()) for pack in ended), "")

    async def get(self, plant: str, names: Sequence[str]) -> dict[str, bytes]:
        paths = [self._root / plant / name for name in names]
        return await asyncio.to_thread(
            lambda: {p.name: p.read_bytes() for p in paths if p.exists()}
        )

    async def stop(self) -> None:
        for pack in self._packs:
            pack.cancel()
        await asyncio.gather(*self._packs, return_exceptions=True)

    async def close(self) -> None:
        self._lifetime.cancel()
        await asyncio.wait([self._lifetime])

    async def _hold_lease(self) -> None:
        with suppress(TimeoutError):
            while True:
                async with asyncio.timeout(self._lease):
                    await self._renewed.wait()
                self._renewed.clear()

    async def _clear_at_end(self, worker: Any) -> None:
        try:
            await first_to_end(self._hold_lease(), worker.finished())
        finally:
            del _hosted[self._root]
            await self.stop()
            async with self._writing:
                await asyncio.to_thread(shutil.rmtree, self._root, ignore_errors=True)


_hosted: dict[Path, _HostedAgents] = {}


def _root_on(worker: Any, key: str) -> Path:
    """Dask clears this directory when the worker stops or, if it is killed, when one starts."""
    return Path(worker.local_directory, f"sumcast-{key}")


async def make_room(key: str, host: str, port: int, lease: float, dask_worker: Any) -> str:
    """Make room for a simulation on this worker, and return its folder."""
    try:
        # Agents dial for ever, so without this a wrong address would look like a slow start.
        async with asyncio.timeout(CONNECT_SECONDS):
            (await asyncio.open_connection(host.strip("[]"), port))[1].close()
    except OSError:
        raise InputError(
            f"this worker cannot reach the coordinator at {host}:{port}. "
            "Give --address a HOST:PORT of this machine that workers can reach."
        ) from None
    (root := _root_on(dask_worker, key)).mkdir(mode=0o700)
    _hosted[root] = _HostedAgents(dask_worker, root, lease)
    return str(root)


async def ask(key: str, method: str, *arguments: object, dask_worker: Any) -> Any:
    """Call a method of a simulation's `_HostedAgents`. Dask supplies `dask_worker`."""
    if not (agents := _hosted.get(_root_on(dask_worker, key))):
        raise InputError("this worker was restarted or cut off, and lost its plants. Run again.")
    return await getattr(agents, method)(*arguments)
