"""The HTTP server drops callers that send no whole request. These use real sockets."""

import asyncio
import socket
from contextlib import closing, suppress

import pytest

from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.web import server
from tests.support.stored_issues import enrolled

REQUEST = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
WITH_BODY = b"GET /body HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999\r\n\r\n"
LIMIT = 0.2


async def app(scope, receive, send):
    """Takes longer than the limit over `/slow`, and reads the whole body of `/body`."""
    if scope["path"] == "/slow":
        await asyncio.sleep(3 * LIMIT)
    while scope["path"] == "/body" and (await receive()).get("more_body"):
        pass
    await send(
        {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"2")]}
    )
    await send({"type": "http.response.body", "body": b"ok"})


@pytest.fixture
def answers_until_dropped(tmp_path, monkeypatch):
    """Send some bytes, and then `drip` again and again. Counts the answers before the end."""
    monkeypatch.setattr(server, "REQUEST_SECONDS", LIMIT)
    monkeypatch.setattr(server, "create_app", lambda *_: app)

    async def call(coordinator, sent, drip):
        parts = (coordinator, RunScheduler(coordinator), CallerCheck(coordinator))
        async with server.serving_http(*parts) as address, asyncio.timeout(20):
            # Sent before the server can accept, so that a slow machine cannot make it late.
            line = socket.create_connection(address.split(":"))
            line.sendall(sent)
            reader, writer = await asyncio.open_connection(sock=line)
            received = b""
            with closing(writer), suppress(ConnectionError):
                while not reader.at_eof():
                    with suppress(TimeoutError):
                        received += await asyncio.wait_for(reader.read(4096), LIMIT / 4)
                    writer.write(drip)
            return received.count(b" 200 OK")

    with closing(Coordinator(enrolled(tmp_path).coordinator)) as coordinator:
        yield lambda sent, drip=b"": asyncio.run(call(coordinator, sent, drip))


@pytest.mark.parametrize(
    ("sent", "drip", "answers"),
    [
        pytest.param(b"", b"", 0, id="nothing"),
        pytest.param(REQUEST[:-2], b"", 0, id="half a request"),
        pytest.param(REQUEST[:-4], b"x", 0, id="a header without end"),
        pytest.param(WITH_BODY, b"x", 0, id="a body without end"),
        pytest.param(REQUEST + REQUEST[:-4], b"x", 1, id="a second request without end"),
    ],
)
def test_a_caller_that_finishes_no_request_is_dropped(answers_until_dropped, sent, drip, answers):
    assert answers_until_dropped(sent, drip) == answers


def test_whole_requests_are_answered_however_long_that_takes(answers_until_dropped):
    assert answers_until_dropped(2 * REQUEST.replace(b"/", b"/slow", 1)) == 2
