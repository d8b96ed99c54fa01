"""A weather model's runs from Open-Meteo, each dated by when it could be had.

Only the archive of single runs is used. The service's other archives splice runs together, and so
know more than any forecast did.
"""

import re
import threading
import time
from collections import defaultdict
from datetime import UTC, date, datetime
from hashlib import sha256
from pathlib import Path

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.data.sources.feed import Feed, Needs
from sumcast.data.sources.open_meteo_api import FREE_CALLS, Client, Newest, Quota, Values
from sumcast.data.sources.secrets import public_part
from sumcast.system.files import write_file

_WIND = ("wind_speed_10m", "wind_direction_10m", "wind_speed_100m", "wind_direction_100m")
_SUN = ("shortwave_radiation", "direct_normal_irradiance", "diffuse_radiation")
_VARIABLES = {"wind": _WIND, "pv": _SUN, "mixed": _WIND + _SUN}
_OF_THE_HOUR_BEFORE = re.compile(
    r"\w+_(radiation|irradiance)|precipitation|rain|showers|snowfall|sunshine_duration"
)
_HEADINGS = {
    "shortwave_radiation": "ghi",
    "direct_normal_irradiance": "dni",
    "diffuse_radiation": "dhi",
    "global_tilted_irradiance": "poa_global",
    "direct_radiation": "bhi",
}
"""Under the service's own names, the reader would move these back by an hour again."""
_ARCHIVED_FROM = defaultdict(lambda: date(2026, 4, 2), ecmwf_ifs=date(2024, 3, 14))
_SPACING = 6 * HOUR
"""Of past runs, whatever the model. More would cost calls and teach little."""
_USUAL_DELAY = 6 * HOUR + 600
_GIVEN_UP = 2 * DAY
"""A run that is still missing at this age is marked so."""
_MISSING_FOR = 7 * DAY
"""How long such a mark holds. The service says the same of a run that it failed to read."""
_END_OF_ARCHIVE = 120
"""So many missing runs in a row mean that there are no older ones."""
_RUNS_AT_ONCE = 100

_ONE_AT_A_TIME = threading.Lock()
"""The service allows a free user one call at a time."""


class OpenMeteo(Feed):
    """Each run is a file `runs/START-ISSUED`, and the copy joins those of each month.

    A run that the service lacks is an empty file.
    """

    pattern = "runs-*.csv"

    def __init__(self, source: Source, folder: Path, needs: Needs) -> None:
        server = f" at {public_part(source.url)}" if source.url else ""
        super().__init__(source, folder, needs, f"Open-Meteo's {source.open_meteo}{server}")
        self._variables = source.variables or (*_VARIABLES[needs.kind], "temperature_2m")
        latitude, longitude = needs.places[0]
        # A kilometre is finer than any model, and the service need not know more.
        self._place = (round(latitude, 2), round(longitude, 2))
        self._free = not (source.url or source.api_key)
        self._issued: dict[int, int] = {}
        """By the start of each stored run, when it was available; or 0 if it is missing."""
        self._asked: dict[int, float] = {}
        """When each recent run was last found missing."""
        self._joined: dict[str, int] = {}
        """How many runs each month's file was last made of."""
        self.notice = (
            "Weather data by Open-Meteo.com, under CC BY 4.0: credit it where you publish. "
            + "Use without an `api_key` is for non-commercial purposes only. " * self._free
            + f"The server sees the location {self._place[0]}, {self._place[1]}"
            + ("." if source.url else " and logs it for 90 days.")
        )

    def _fetch(self) -> None:
        (self.folder / "runs").mkdir(exist_ok=True)
        for mark in (self.folder / "runs").glob("[0-9]*-0"):
            if time.time() - mark.stat().st_mtime > _MISSING_FOR:
                mark.unlink()
        names = (path.name.split("-") for path in (self.folder / "runs").glob("[0-9]*-[0-9]*"))
        self._issued = {int(run): int(issued) for run, issued in names}
        account = sha256(f"{self.source.url} {self.source.api_key}".encode()).hexdigest()[:8]
        with _ONE_AT_A_TIME:
            path = self.folder.parent / f"open-meteo-calls-{account}.json"
            quota = Quota(path, FREE_CALLS if self._free else {})
            try:
                self._take_runs(Client(self.source, self._place, self.needs, self.secrets, quota))
            finally:
                quota.save()
                self._join()
        if not self.behind and not self.has_copy:
            raise InputError(
                "it has no run for the time that is needed. Check the model's name, and that its "
                "archive reaches back so far."
            )

    def _take_runs(self, client: Client) -> None:
        """Fetch the newest of the runs that are still wanted."""
        now = int(time.time())
        announced = client.newest()
        run = (now - _USUAL_DELAY) // _SPACING * _SPACING
        newest = announced or Newest(run, run + _USUAL_DELAY, _SPACING)
        # The service says when its newest run came out, and nothing of the earlier ones.
        delay = newest.available - newest.run if self.source.delay is None else self.source.delay
        wanted = self._wanted(newest, now)
        due = self._due(wanted, now)
        self.progress = (len(wanted) - len(due), len(wanted))
        for run in due[:_RUNS_AT_ONCE]:
            values = client.run(run, self._variables, urgent=run == wanted[0])
            if values:
                issued = announced.available if announced and run == announced.run else run + delay
                if run in self._asked:
                    issued = now  # It was not there when it should have been.
                self._store(run, min(issued, now), values)
            elif now - run > _GIVEN_UP:
                (self.folder / "runs" / f"{run}-0").touch()
                self._issued[run] = 0
            else:
                self._asked[run] = now
            self.progress = (self.progress[0] + 1, len(wanted))

    def _wanted(self, newest: Newest, now: int) -> list[int]:
        """The starts of the runs that the node can use, newest first."""
        spacing = max(newest.interval, _SPACING)
        last = min(newest.run, self.needs.stop or now)
        first = self.needs.start or last - spacing
        if self.source.since:
            first = _midnight(self.source.since)
        if not self.source.url:
            first = max(first, _midnight(_ARCHIVED_FROM[self.source.open_meteo or ""]))
        runs = {last // spacing * spacing - back for back in range(0, last - first + 1, spacing)}
        if last == newest.run:
            runs.add(newest.run)
        if newest.available > now:
            runs.discard(newest.run)
        return sorted((run for run in runs if run >= first), reverse=True)

    def _due(self, wanted: list[int], now: int) -> list[int]:
        """Those of the wanted runs to ask for now."""
        due = []
        missing = 0
        found = False
        for run in wanted:
            found = found or bool(self._issued.get(run))
            missing = missing + 1 if self._issued.get(run) == 0 else 0
            if missing == _END_OF_ARCHIVE:
                break
            # A late run is looked for each time while it is the newest, and then once an hour.
            pause = HOUR if found else 60
            if run not in self._issued and now - self._asked.get(run, 0) >= pause:
                due.append(run)
        return due

    def _store(self, run: int, issued: int, values: Values) -> None:
        # No run came out after a later one, whose place it would then take.
        later = [when - 1 for start, when in self._issued.items() if start > run and when]
        issued = min([issued, *later])
        while issued in self._issued.values():
            issued += -1 if later else 1
        ahead = [HOUR * bool(_OF_THE_HOUR_BEFORE.fullmatch(name)) for name in self._variables]
        lines = []
        for start in range(run, run + self.needs.horizon, HOUR):
            row = [
                values[start + a][k] if start + a in values else None for k, a in enumerate(ahead)
            ]
            if any(value is not None for value in row):
                cells = ("" if value is None else repr(value) for value in row)
                lines.append(f"{iso(issued)},{iso(start)},{','.join(cells)}\n")
        write_file(self.folder / "runs" / f"{run}-{issued}", "".join(lines).encode())
        self._issued[run] = issued

    def _join(self) -> None:
        """Write the months that have new runs. A file for each run would be slow to read."""
        months = defaultdict(list)
        for run, issued in sorted(self._issued.items()):
            if issued:
                months[f"runs-{iso(run)[:7]}.csv"].append(self.folder / "runs" / f"{run}-{issued}")
        headings = (_HEADINGS.get(name, name) for name in self._variables)
        header = f"issued,time,{','.join(headings)}\n".encode()
        for name, paths in months.items():
            if self._joined.get(name) != len(paths) or not (self.folder / name).exists():
                self._keep(name, header + b"".join(path.read_bytes() for path in paths))
                self._joined[name] = len(paths)


def _midnight(day: date) -> int:
    return int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())
