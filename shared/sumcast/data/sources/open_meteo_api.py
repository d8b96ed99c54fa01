"""Ask Open-Meteo for a model's newest run or for any one run, within its quotas of calls."""

import json
import math
import re
import time
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from sumcast.config.fields import format_duration
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.data.sources import http
from sumcast.data.sources.feed import Needs, UnavailableError
from sumcast.data.sources.secrets import Secrets
from sumcast.system.files import write_file

SERVICE = "https://{}.open-meteo.com"
FREE_CALLS = {60: 600, HOUR: 5_000, DAY: 10_000}

_LARGEST = 8 * 2**20
_PERIODS = {"minute": 60, "hour": HOUR, "daily": DAY, "day": DAY}
_SPREADING = 600
"""Seconds until a run that is announced has reached all of the service's servers."""
_CURES = {
    400: "Check `open_meteo`, `variables` and `api_key`.",
    401: "Set `api_key`.",
    403: "Past runs need the Professional plan.",
}

Values = dict[int, list[float | None]]
"""By valid time, one value for each variable."""

_FOR_HISTORY = 0.9
"""The share of each quota that a backfill may use, so that new runs are never crowded out."""


@dataclass(frozen=True)
class Newest:
    """A model's latest run."""

    run: int
    available: int
    interval: int
    """Seconds between runs."""


class Quota:
    """The recent calls of all feeds whose copies lie in one folder. A file keeps the count."""

    def __init__(self, path: Path, limits: Mapping[int, int]) -> None:
        """`limits` gives the most calls within each number of seconds."""
        self._path = path
        self._limits = limits
        self._calls: list[float] = []
        self._barred_until = 0.0
        try:
            stored = json.loads(path.read_bytes())
            self._calls = sorted(map(float, stored["calls"]))
            self._barred_until = float(stored["barred_until"])
        except (OSError, ValueError, KeyError, TypeError):
            pass  # Then the service's own refusals keep count.

    def wait(self, calls: int, *, urgent: bool) -> float:
        """The seconds until so many more calls are allowed."""
        now = time.time()
        waits = [0.0, self._barred_until - now]
        for seconds, limit in self._limits.items():
            room = max(int(limit * (1 if urgent else _FOR_HISTORY)) - calls, 0)
            if len(self._calls) > room:
                waits.append(self._calls[-room - 1] + seconds - now)
        return max(waits)

    def spend(self, calls: int) -> None:
        """Count calls that are about to be made."""
        now = time.time()
        del self._calls[: bisect_right(self._calls, now - max(self._limits, default=0))]
        self._calls += [now] * calls

    def bar(self, seconds: float) -> None:
        """Allow nothing for a while, as the service has asked."""
        self._barred_until = time.time() + seconds

    def save(self) -> None:
        """Write the count down."""
        stored = {"calls": [round(each, 1) for each in self._calls]}
        content = json.dumps(stored | {"barred_until": self._barred_until})
        write_file(self._path, content.encode(), sync=False)


class Client:
    """Asks for one model at one place."""

    def __init__(
        self,
        source: Source,
        place: tuple[float, float],
        needs: Needs,
        secrets: Secrets,
        quota: Quota,
    ) -> None:
        self._source = source
        self._place = place
        self._needs = needs
        self._secrets = secrets
        self._quota = quota

    def newest(self) -> Newest | None:
        """None for a model that is put together from others, and has no record of its own."""
        reply = self._get("api", f"/data/{self._source.open_meteo}/static/meta.json", 1, True)
        if reply.status in (HTTPStatus.NOT_FOUND, HTTPStatus.BAD_REQUEST):
            return None
        found = self._parse(reply)
        try:
            run = int(found["last_run_initialisation_time"])
            available = int(found["last_run_availability_time"])
            interval = int(found["update_interval_seconds"])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise _garbled() from None
        if not 0 < run <= available < time.time() + DAY or interval <= 0:
            raise _garbled()
        return Newest(run, available + _SPREADING, interval)

    def run(self, run: int, variables: Sequence[str], *, urgent: bool) -> Values | None:
        """The hours of one run, or None if the service does not have it."""
        # One more, as the last hour's radiation comes with the hour after it.
        hours = min(self._needs.horizon // HOUR + 1, 16 * 24)
        parameters = {
            "latitude": self._place[0],
            "longitude": self._place[1],
            "models": self._source.open_meteo,
            "run": iso(run)[:16],
            "forecast_hours": hours,
            "hourly": ",".join(variables),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            # The default would move an offshore plant to the coast.
            "cell_selection": "land" if self._needs.kind == "pv" else "nearest",
        }
        calls = math.ceil(len(variables) / 10 * max(1, hours / (14 * 24)))
        path = f"/v1/forecast?{urlencode(parameters, safe=',:')}"
        reply = self._get("single-runs-api", path, calls, urgent)
        if b"Unexpected error while streaming data" in reply.body[:200]:
            return None
        if reply.status == HTTPStatus.BAD_REQUEST and re.search(r"(?i)\brun\b", _reason(reply)):
            return None
        return self._values(self._parse(reply), variables)

    def _values(self, found: Any, variables: Sequence[str]) -> Values | None:
        try:
            found = found[0] if isinstance(found, list) else found
            if math.isnan(found["latitude"]):
                raise InputError("the model does not cover this place. Choose another.")
            hourly = found["hourly"]
            suffixed = (f"{name}_{self._source.open_meteo}" for name in variables)
            keys = [a if a in hourly else b for a, b in zip(variables, suffixed, strict=True)]
            if any(found["hourly_units"][key] in ("km/h", "mp/h", "kn") for key in keys):
                raise InputError("it gives wind speeds in another unit than was asked for.")
            rows = zip(hourly["time"], *(hourly[key] for key in keys), strict=True)
            values = {int(when): [_number(value) for value in row] for when, *row in rows}
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, OverflowError):
            raise _garbled() from None
        return values if any(v is not None for row in values.values() for v in row) else None

    def _get(self, host: str, path: str, calls: int, urgent: bool) -> http.Reply:
        source = self._source
        if (wait := self._quota.wait(calls, urgent=urgent)) > 0:
            raise _over_quota(wait)
        headers = {name: self._secrets.header(name, value) for name, value in source.headers}
        if source.api_key:
            headers["X-Api-Key"] = self._secrets.header("X-Api-Key", source.api_key)
        server = SERVICE.format(f"customer-{host}" if source.api_key else host)
        if source.url:
            server = self._secrets.address(source.url).rstrip("/").removesuffix("/v1/forecast")
        self._quota.spend(calls)
        return http.get(server + path, headers, source.timeout, _LARGEST)

    def _parse(self, reply: http.Reply) -> Any:
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            reason = _reason(reply).lower()
            period = next((seconds for word, seconds in _PERIODS.items() if word in reason), 60)
            # The service starts counting again with each minute, hour and day of UTC.
            self._quota.bar(wait := period - time.time() % period + 1)
            raise _over_quota(wait)
        if reply.status in _CURES:
            raise InputError(f"it refused the call ({_reason(reply)}). {_CURES[reply.status]}")
        if reply.status != HTTPStatus.OK:
            raise reply.error(_reason(reply))
        try:
            # A place outside the model gives a bare nan, which is no JSON.
            return json.loads(re.sub(rb"(?<=[:,\[\s])-?nan\b", b"NaN", reply.body))
        except (ValueError, RecursionError):
            raise _garbled() from None


class QuotaError(UnavailableError):
    """No call may be made for `wait` seconds."""


def _over_quota(wait: float) -> QuotaError:
    pause = format_duration(math.ceil(wait / 60) * 60)
    return QuotaError(f"the quota of calls is used up, for up to {pause}.", wait)


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _reason(reply: http.Reply) -> str:
    try:
        return str(json.loads(reply.body)["reason"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return f"status {reply.status}"


def _garbled() -> UnavailableError:
    return UnavailableError("its answer is not in Open-Meteo's form.")
