"""The baseline for `live`: a grpc.aio server sends 1 kB to each client and awaits 1 kB back."""

import asyncio
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import grpc

_PAYLOAD = bytes(1024)


def _files(folder: Path) -> tuple[bytes, ...]:
    return tuple((folder / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt"))


async def exchange_seconds(server_folder: Path, name: str, folders: list[Path]) -> float:
    """The median time of an exchange with one client process for each folder, under mutual TLS."""
    streams, done = asyncio.Queue(), asyncio.Event()

    async def serve(_, context):
        streams.put_nowait(context)
        await done.wait()

    async def ask(context):
        await context.write(_PAYLOAD)
        await context.read()

    root, key, certificate = _files(server_folder)
    server, handlers = grpc.aio.server(), {"Echo": grpc.stream_stream_rpc_method_handler(serve)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("bare", handlers)])
    tls = grpc.ssl_server_credentials([(key, certificate)], root, require_client_auth=True)
    port = server.add_secure_port("127.0.0.1:0", tls)
    await server.start()
    command = [sys.executable, "-m", "benchmarks.bare_grpc", str(port), name]
    clients = [subprocess.Popen([*command, folder]) for folder in folders]
    try:
        contexts = [await asyncio.wait_for(streams.get(), 120) for _ in clients]
        times = []
        for _ in range(400):
            began = time.perf_counter()
            await asyncio.gather(*map(ask, contexts))
            times.append(time.perf_counter() - began)
        return median(times)
    finally:
        for client in clients:
            client.kill()
            client.wait()
        done.set()
        await server.stop(0)


async def _echo(port: str, name: str, folder: str) -> None:
    tls = grpc.ssl_channel_credentials(*_files(Path(folder)))
    options = [("grpc.ssl_target_name_override", name), ("grpc.enable_http_proxy", 0)]
    async with grpc.aio.secure_channel(f"127.0.0.1:{port}", tls, options) as channel:
        call = channel.stream_stream("/bare/Echo")()
        while isinstance(await call.read(), bytes):
            await call.write(_PAYLOAD)


if __name__ == "__main__":
    asyncio.run(_echo(*sys.argv[1:]))
