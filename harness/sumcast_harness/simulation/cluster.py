"""The engine that runs packs of agents on the workers of an existing Dask cluster.

Dask carries folders out and stores back. The protocol does not pass through it: each pack is a
`sumcast agent run` process beside its worker, which dials the coordinator under mutual TLS.
"""

import asyncio
import secrets
import threading
import tomllib
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Self

import tomli_w

from sumcast.config.plant import is_own_class
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.load import files_of
from sumcast.enrolment import addresses
from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.models.own_class import loose_module, module_files
from sumcast.state.store import STATE
from sumcast_agent.config import AGENT_FILE, load_config
from sumcast_coordinator.coordinator import Coordinator
from sumcast_harness.nodes import Nodes
from sumcast_harness.simulation.dask_worker import CONNECT_SECONDS, ask, make_room
from sumcast_harness.simulation.engines import LOG_FILE, listening, point_agents_at

_ANSWER_SECONDS = 120
"""How long a worker has for one call, which may carry a plant's whole data."""
_LEASE_SECONDS = 60
"""A worker that hears nothing for so long stops its agents, in case the harness was killed."""
_RENEW_SECONDS = 0.5
"""Between renewals of the lease. Each also asks whether agents have failed, so it is short."""
_RESULTS = (STATE, f"{STATE}-wal", "forecasts.csv", LOG_FILE)


class Cluster:
    """An engine for `simulate`. Use it in a `with` block, whose end clears the workers."""

    name = "dask"

    def __init__(self, scheduler: str, groups: int | None = None, address: str | None = None):
        """Connect to a running cluster.

        Args:
            scheduler: The address of Dask's scheduler.
            groups: How many processes to pack the agents into. By default, one for each worker.
            address: The HOST:PORT at which workers find the coordinator. By default it is guessed.
        """
        if address is not None:
            addresses.check("--address", address, any_port=True)
        self._client, self._workers = _connect(scheduler)
        self._packs = groups or len(self._workers)
        self._key = secrets.token_hex(8)
        del self._workers[self._packs :]
        # The address by which this machine reaches the scheduler is the best guess at one that the
        # workers can dial.
        local = self._client.scheduler_comm.comm.local_address
        self._host = local.rpartition("/")[2].rpartition(":")[0]
        self.listen = addresses.to_listen(address) if address else f"{self._host}:0"
        """What the coordinator should bind."""
        if address and addresses.to_dial(address) == address:
            self._host = address.rpartition(":")[0]
        self._placed: dict[Path, str] = {}
        """The worker that has each plant's folder."""
        self._origins: dict[str, str] = {}
        """For each path on a worker, the user's own, which is what an error should name."""
        self._failure = ""
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        with suppress(InputError):  # A worker that is out of reach lets its lease run out.
            self._run(self._workers, ask, self._key, "close", seconds=CONNECT_SECONDS)
        with suppress(OSError):
            self._client.close(CONNECT_SECONDS)

    async def __call__(self, coordinator: Coordinator, nodes: Nodes) -> None:
        """Start the agents, and watch them until cancelled."""
        packs = nodes.packs(self._packs)
        del self._workers[len(packs) :]
        async with AsyncExitStack() as opened:
            try:
                bound = await opened.enter_async_context(listening(coordinator))
            except InputError:
                cure = "Give a free port on an address of this machine."
                raise InputError(f"--address: cannot listen on {self.listen}. {cure}") from None
            port = int(bound.rpartition(":")[2])
            point_agents_at(nodes, f"{self._host}:{port}")
            await asyncio.to_thread(self._open, port, nodes.root)
            for worker in self._workers:
                signed = coordinator.roster.signed
                await asyncio.to_thread(self._tell, worker, "put_signed_file", signed)
            for number, pack in enumerate(packs):
                worker = self._workers[number % len(self._workers)]
                names = [f.name for f in pack]
                for folder in pack:
                    await asyncio.to_thread(self._send, worker, folder)
                await asyncio.to_thread(self._tell, worker, "start", names)
            while not self._failure:
                await asyncio.sleep(0.2)
        with suppress(InputError):
            for first, *_ in packs:
                await asyncio.to_thread(self._fetch, first, [LOG_FILE])
        # Longest first, as a folder's path begins those of its files.
        for there in sorted(self._origins, key=len, reverse=True):
            self._failure = self._failure.replace(there, self._origins[there])
        raise InputError(self._failure)

    def bring_back(self) -> None:
        """Stop the agents, and copy their stores and logs into their folders on this machine."""
        self._run(self._workers, ask, self._key, "stop")
        for folder in self._placed:
            self._fetch(folder, _RESULTS)

    def _open(self, port: int, root: Path) -> None:
        version = metadata.version("sumcast")
        for worker, found in self._run(self._workers, metadata.version, "sumcast").items():
            if found != version:
                raise InputError(f"{worker}: this worker has Sumcast {found}. Install {version}.")
        # On a worker's event loop, this import would hold up its heartbeats.
        self._run(self._workers, asyncio.to_thread, import_module, ask.__module__)
        terms = (self._key, self._host, port, _LEASE_SECONDS)
        self._roots = self._run(self._workers, make_room, *terms)
        self._origins |= dict.fromkeys(self._roots.values(), str(root))
        threading.Thread(target=self._renew, daemon=True).start()

    def _renew(self) -> None:
        """Runs in a thread, so that leases outlast whatever keeps the coordinator busy."""
        while not self._closed.wait(_RENEW_SECONDS):
            try:
                failures = self._run(self._workers, ask, self._key, "renew").values()
                self._failure = self._failure or max(failures)
            except InputError as error:
                self._failure = self._failure or str(error)

    def _send(self, worker: str, folder: Path) -> None:
        """Send a plant's folder, with its data inside it and `agent.toml` pointing there."""
        files = {
            path.name: path.read_bytes()
            for path in folder.iterdir()
            if path.name != SIGNED_FEDERATION
        }
        settings = tomllib.loads(files[AGENT_FILE].decode())
        config = load_config(folder)
        there = f"{self._roots[worker]}/{folder.name}"

        def move(source: Source, name: str) -> str:
            for number, path in enumerate(paths := files_of(source)):
                files[copy := f"data/{name}/{number:06}"] = path.read_bytes()
                self._origins[f"{there}/{copy}"] = str(path)
            pattern = copy if len(paths) == 1 else f"data/{name}/*"
            self._origins.setdefault(f"{there}/{pattern}", str(source.path))
            return pattern

        if is_own_class(config.model) and (module := loose_module(config.model)):
            files |= {f"model/{name}": code for name, code in module_files(module).items()}
            settings["model_path"] = "model"
        for key in ("power", "availability"):
            if source := getattr(config, key):
                settings[key]["path"] = move(source, key)
        for key in ("weather", "forecast"):
            for number, source in enumerate(getattr(config, key)):
                settings[key][number]["path"] = move(source, f"{key}-{number}")
        self._tell(
            worker, "put", folder.name, files | {AGENT_FILE: tomli_w.dumps(settings).encode()}
        )
        self._placed[folder] = worker

    def _fetch(self, folder: Path, names: Sequence[str]) -> None:
        files = self._tell(self._placed[folder], "get", folder.name, names)
        for name in files.keys() & names:
            (folder / name).touch(mode=0o600)
            (folder / name).write_bytes(files[name])

    def _tell(self, worker: str, method: str, *arguments: object) -> Any:
        return self._run([worker], ask, self._key, method, *arguments)[worker]

    def _run(
        self,
        workers: Sequence[str],
        function: Callable[..., Any],
        *arguments: object,
        seconds: float = _ANSWER_SECONDS,
    ) -> dict[str, Any]:
        """Call a function on workers. Unlike a task, it waits for no thread and never moves."""
        client = self._client
        answers: dict[str, Any] = dict.fromkeys(workers, ConnectionError())
        try:
            # The scheduler would spend half a minute dialling a worker that it knows has gone.
            alive = [*client.nthreads(workers, callback_timeout=seconds)]
            answers |= client.run(
                function, *arguments, workers=alive, on_error="return", callback_timeout=seconds
            )
        except Exception as error:  # Dask has no one type for a connection that is gone.
            raise InputError(
                f"the Dask scheduler or a worker stopped answering ({type(error).__name__}). "
                "Check the cluster, and simulate again."
            ) from None
        for worker, answer in answers.items():
            if isinstance(answer, ImportError):
                raise InputError(f"{worker}: this worker lacks Sumcast ({answer}). Install it.")
            if isinstance(answer, InputError):
                raise InputError(f"{worker}: {answer}")
            if isinstance(answer, Exception):
                raise InputError(
                    f"{worker}: this Dask worker was lost or failed ({type(answer).__name__}), "
                    "and its plants' stores with it. See its log, and simulate again."
                )
        return answers


def _connect(scheduler: str) -> tuple[Any, list[str]]:
    """A client, and the addresses of the workers."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--engine dask: Dask is missing. Install 'sumcast[dask]'.") from None
    # A client that fails to connect must be closed here. Left to the collector, it can deadlock.
    client = distributed.Client.__new__(distributed.Client)
    try:
        client.__init__(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        with suppress(Exception):
            client.close(CONNECT_SECONDS)
        raise InputError(
            f"--scheduler: cannot reach a Dask scheduler at {scheduler!r} ({error}). "
            "Check that it runs, and write its address like tcp://HOST:8786."
        ) from None
    with suppress(TimeoutError):
        client.wait_for_workers(1, CONNECT_SECONDS)
    if not (workers := sorted(client.nthreads())):
        client.close()
        raise InputError(f"--scheduler: the cluster at {scheduler!r} has no workers. Start some.")
    return client, workers
