"""A stand-in for Open-Meteo, after its documentation."""

import json
import time
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

from sumcast.core.grid import HOUR
from tests.support.servers import Web

LAG = 5 * HOUR
"""How long after its start the newest run came out."""
_UNITS = {"wind_speed": "km/h", "wind_direction": "°", "temperature": "°C"}


def error(status, reason):
    return status, json.dumps({"error": True, "reason": reason})


def value(variable, run, valid):
    """Tells the run and the valid hour apart. Wind is from the west, in m/s."""
    if variable.startswith("wind_direction"):
        return 270
    return valid // HOUR % 24 + run // (6 * HOUR) % 10 / 10


class OpenMeteo(Web):
    """Has a run every six hours, from `oldest` to `newest`. `faults` answer the next calls."""

    def __init__(self, value=value):
        super().__init__(self._answer)
        self.newest = (int(time.time()) - LAG - HOUR) // (6 * HOUR) * 6 * HOUR
        self.available = self.newest + LAG
        self.oldest = 0
        self.missing = {}
        """By run, the answer that it gets."""
        self.faults = []
        self.has_meta = True
        self.asked = []
        """The parameters of each call for a run."""
        self._value = value

    def _answer(self, request):
        address = urlsplit(request.path)
        if address.path.endswith("/static/meta.json") and self.has_meta:
            return json.dumps(
                {
                    "last_run_initialisation_time": self.newest,
                    "last_run_availability_time": self.available,
                    "update_interval_seconds": 6 * HOUR,
                }
            )
        if not address.path.endswith("/v1/forecast"):
            return error(404, "Not Found")
        self.asked.append(asked := dict(parse_qsl(address.query)))
        if self.faults and (fault := self.faults.pop(0)):
            return fault
        if "run" not in asked or {"start_date", "end_date"} & set(asked):
            return error(400, "Parameter 'run' is required, and excludes dates")
        run = int(datetime.fromisoformat(asked["run"]).replace(tzinfo=UTC).timestamp())
        if run in self.missing:
            return self.missing[run]
        if not self.oldest <= run <= self.newest:
            return error(400, f"The requested model run is not available. Run: {asked['run']}")
        return self._forecast(asked, run)

    def _forecast(self, asked, run):
        times = range(run, run + int(asked.get("forecast_hours", 168)) * HOUR, HOUR)
        hourly = {"time": list(times)}
        if asked.get("timeformat") != "unixtime":
            hourly["time"] = [f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%M}" for t in times]
        units = {}
        for name in asked["hourly"].split(","):
            unit = next((unit for stem, unit in _UNITS.items() if name.startswith(stem)), "W/m²")
            if unit == "km/h" and asked.get("wind_speed_unit") == "ms":
                unit = "m/s"
            hourly[name] = [
                self._value(name, run, t) * (3.6 if unit == "km/h" else 1) for t in times
            ]
            if unit == "W/m²":
                hourly[name][0] = None
            units[name] = unit
        place = {key: float(asked[key]) for key in ("latitude", "longitude")}
        return json.dumps(
            place | {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}
        )
