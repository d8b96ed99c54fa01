"""Work through the outbox. An issue never waits for this, nor one destination for another."""

import asyncio
import logging
import sqlite3
import ssl
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from hashlib import sha256
from urllib.parse import quote, urlsplit

from sumcast.config.fields import format_duration
from sumcast.config.node import Destination
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.core.text import file_name
from sumcast.data.sources import http
from sumcast.data.sources.secrets import Secrets, public_part
from sumcast.state import forecasts, outbox
from sumcast.state.outbox import Waiting
from sumcast.state.store import Store
from sumcast.system.files import write_file
from sumcast.system.offload import in_own_thread

log = logging.getLogger(__name__)

OnLeaving = Callable[[str, bytes], None]
"""Is given the destination's label and a file, before that first leaves the machine."""

_SHORTEST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0
"""Seconds between looks at the outbox. The pause doubles up to this while attempts fail."""
_MOST_THREADS = 4
"""An attempt that hangs, as on a dead network drive, cannot be ended and keeps its thread."""
_ABOUT_THE_FILE = (400, 409, 410, 413, 415, 422)
"""The statuses by which a server refuses one file, as opposed to every file."""


class RejectedError(InputError):
    """The server turned down this one file, and may take the next.

    Any other `InputError` from an attempt is a fault of the whole destination.
    """


def couriers(
    store: Store,
    node: str,
    destinations: Sequence[Destination],
    on_leaving: OnLeaving | None = None,
) -> list["Courier"]:
    """One for each destination. Every issue that is stored from now on waits for them."""
    by_key = {
        each.key: each for each in (Courier(store, node, d, on_leaving) for d in destinations)
    }
    outbox.set_routes(store, {key: each.route for key, each in by_key.items()})
    return list(by_key.values())


class Courier:
    """Delivers to one destination, oldest first and at least once."""

    def __init__(self, store: Store, node: str, to: Destination, on_leaving: OnLeaving | None):
        """`node` begins the name of each file."""
        address = to.sftp or to.url
        identity: tuple[object, ...] = (address or str(to.path), to.products)
        if to.best_forecast:
            # It counts as another destination, so a file that still waits enters the ledger anew.
            identity += (forecasts.BEST,)
        self.key = sha256(repr(identity).encode()).hexdigest()[:16]
        self.route = outbox.Route(public_part(address) if address else str(to.path), [*to.products])
        self._store = store
        self._node = node
        self._to = to
        self._on_leaving = on_leaving if address else None
        self._secrets = Secrets()
        self._threads = threading.Semaphore(_MOST_THREADS)
        self._about = {"node": node, "to": self.route.label}

    async def serve(self) -> None:
        """Deliver until cancelled, with a pause that grows while attempts fail."""
        pause = _SHORTEST_PAUSE
        while True:
            try:
                done = await self.deliver_all()
            except sqlite3.Error:  # A full disk is reported where it matters.
                done = False
            pause = _SHORTEST_PAUSE if done else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def deliver_all(self) -> bool:
        """Try what waits now. Returns whether all of it went."""
        owed = [
            (issue.first, product)
            for product in self._to.products
            for issue in outbox.waiting(self._store, self.key, product).overlapping()
        ]
        delivered = False
        failure = None
        for at, product in sorted(owed):
            try:
                delivered |= await self._deliver(product, at)
            except InputError as error:
                failure = " ".join(self._secrets.conceal(str(error)).split())[:300]
                if not isinstance(error, RejectedError):
                    break
        if (
            (delivered or failure)
            and outbox.note_failure(self._store, self.key, failure)
            and failure
        ):
            log.warning("could not deliver", extra=self._about | {"cause": failure})
        return failure is None

    async def _deliver(self, product: str, at: int) -> bool:
        """Send the issue as it is now. Returns False if it is dropped."""
        shelf = outbox.waiting(self._store, self.key, product)
        runs = forecasts.stored(self._store, product, at, at)
        for issue in shelf.overlapping(at, at):
            name = self._name(product, issue)
            if not runs or time.time() - issue.made / 1000 > self._to.retry_for:
                shelf.remove(issue.last)
                log.error("gave up a delivery", extra=self._about | {"file": name})
                break
            content = forecasts.as_csv(runs, with_best=self._to.best_forecast).encode()
            if self._on_leaving and not issue.tried:
                self._on_leaving(self.route.label, content)
                shelf.put(replace(issue, tried=True))
            await self._attempt(name, content)
            # An issue that has replaced this one meanwhile still waits.
            if any(now.made == issue.made for now in shelf.overlapping(at, at)):
                shelf.remove(issue.last)
            log.info("delivered", extra=self._about | {"file": name})
            return True
        return False

    def _name(self, product: str, issue: Waiting) -> str:
        issued, made = (
            iso(seconds).translate(str.maketrans("", "", "-:Z"))
            for seconds in (issue.first, issue.made // 1000)
        )
        return f"{file_name(self._node)}_{product}_{issued}Z_{made}{issue.made % 1000:03}Z.csv"

    async def _attempt(self, name: str, content: bytes) -> None:
        """In a thread of its own, since the shared pool fits the models."""

        def work() -> None:
            try:
                self._send(name, content)
            finally:
                self._threads.release()

        try:
            if not self._threads.acquire(blocking=False):
                raise TimeoutError
            await asyncio.wait_for(asyncio.wrap_future(in_own_thread(work)), self._to.timeout)
        except InputError:
            raise
        except TimeoutError:
            limit = format_duration(self._to.timeout)
            raise InputError(f"it took over {limit}. If it is just slow, raise timeout.") from None
        except Exception as error:  # A library's own words may hold a secret.
            words = getattr(error, "strerror", None) or type(error).__name__
            raise InputError(f"the file cannot be written there ({words}).") from None

    def _send(self, name: str, content: bytes) -> None:
        to = self._to
        if to.path:
            # Not its parents, which may be a drive that is not mounted.
            to.path.mkdir(exist_ok=True)
            write_file(to.path / name, content)
        elif to.sftp:
            # It names old ciphers as it loads, and the warnings would break the log's format.
            warnings.filterwarnings("ignore", module=r"asyncssh\.")
            from sumcast.delivery import sftp

            sftp.send(to, self._secrets, name, content)
        else:
            _post(to, self._secrets, name, content)


def _post(to: Destination, secrets: Secrets, name: str, content: bytes) -> None:
    """Any 2xx is success. A redirect is not followed, as it could take the file elsewhere."""
    try:
        trust = ssl.create_default_context(cafile=to.ca_file)
    except OSError:
        raise InputError(f"{to.ca_file} is missing, or holds no certificate in PEM.") from None
    encoded = quote(name)
    headers = {
        "Content-Type": "text/csv; charset=utf-8",
        "Content-Disposition": f"attachment; filename=\"{encoded}\"; filename*=UTF-8''{encoded}",
        "Idempotency-Key": f'"{encoded}"',
    }
    try:
        address = urlsplit(secrets.address(to.url or ""))
        if address.scheme != "https" or not address.hostname:
            raise InputError("the address does not begin with https:// and a host.")
        url, credentials = http.split_credentials(address)
        headers |= http.basic_authorization(credentials) if credentials else {}
        headers |= {header: secrets.header(header, template) for header, template in to.headers}
        with http.exchange(url, headers, to.timeout, content, trust) as response:
            status = response.status
    except (InputError, TimeoutError):
        raise
    except http.FAILURES as error:
        if isinstance(getattr(error, "reason", None), TimeoutError):
            raise TimeoutError from None
        raise http.explained(error, "ca_file") from None
    if not 200 <= status < 300:
        kind = RejectedError if status in _ABOUT_THE_FILE else InputError
        raise kind(f"it answered {http.status_text(status)}.")
