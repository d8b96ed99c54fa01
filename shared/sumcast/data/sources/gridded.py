"""Weather at one place, out of GRIB and NetCDF files."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.errors import setting
from sumcast.data.sources.feed import Feed, Needs
from sumcast.data.sources.files import files_of, head_of
from sumcast.data.sources.points import Point, as_table
from sumcast.system.files import write_file

_MARKS = re.compile(rb"GRIB(?s:...)[\x01\x02]|CDF[\x01\x02\x05]|\x89HDF\r\n")
_NAMES = re.compile(r"\.(grib[12]?|grb[12]?|nc4?)(\.(bz2|gz|xz|zip))?$|pgrb2", re.IGNORECASE)
_USUAL_DELAY = 6 * HOUR
"""Seconds from the start of a run until a global model has published it, unless `delay` says."""
_FILES_AT_ONCE = 200
"""Files that one fetch reads, so that a long backfill shows progress and can be stopped."""
_WORKER = "sumcast.data.sources.extract"


def is_gridded(content: bytes) -> bool:
    """Whether content begins as GRIB or NetCDF does."""
    return bool(_MARKS.match(content))


def names_grids(source: Source) -> bool:
    """Whether a source's files are grids. Their content decides, or else their name."""
    try:
        if head := head_of(files_of(source)[0]):
            return is_gridded(head)
    except (InputError, OSError):
        pass
    return bool(_NAMES.search(source.path.name))


def no_place() -> str:
    """The message for weather that is wanted nowhere."""
    return (
        f"this needs coordinates. Set {setting('latitude')} and {setting('longitude')}, "
        "for the plant or in the source."
    )


class Gridded(Feed):
    """What each file holds for the place is kept in `points/`, and the copy joins all of that.

    So a file is read once, and a live node's may be deleted afterwards.
    """

    pattern = "weather.csv"
    every = 60

    def __init__(self, source: Source, folder: Path, needs: Needs) -> None:
        super().__init__(source, folder, needs, str(source.path))
        self._refused: dict[Path, str] = {}
        """By the file that their points would be in, why files could not be read."""
        self._forgiven = time.monotonic()
        self._joined: list[Path] = []

    def _fetch(self) -> None:
        (kept := self.folder / "points").mkdir(exist_ok=True)
        try:
            paths = files_of(self.source)
        except InputError:
            raise InputError("no file matches. Check the path.") from None
        # The indexes that come with GRIB files match the same patterns.
        paths = [path for path in paths if path.suffix not in (".idx", ".index")]
        outputs = {kept / _name(path): path for path in paths}
        # The cause may have been the machine's and not the file's.
        if time.monotonic() - self._forgiven > HOUR and not self.behind:
            self._forgiven = time.monotonic()
            self._refused.clear()
        due = [out for out in outputs if not out.exists() and out not in self._refused]
        self.progress = (len(outputs) - len(due), len(outputs))
        if step := due[-_FILES_AT_ONCE:]:
            jobs = [(outputs[out], out) for out in step]
            self._refused |= _extract(jobs, self.source, self.needs)
            done = sum(out.exists() or out in self._refused for out in outputs)
            self.progress = (done, len(outputs))
        stored = sorted(out for out in kept.glob("*.json") if self.needs.live or out in outputs)
        if stored and not self.behind and (stored != self._joined or not self.has_copy):
            self._keep(self.pattern, _table(stored, self.source, self.needs))
            self._joined = stored
        refused = [out for out in outputs if out in self._refused]
        if refused and not self.behind:
            raise InputError(f"{outputs[refused[0]].name}: {self._refused[refused[0]]}")


def table_at(path: Path, source: Source, needs: Needs) -> bytes:
    """The weather in one file at the first of the node's places, as CSV."""
    if not needs.places:
        raise InputError(no_place())
    with TemporaryDirectory() as folder:
        out = Path(folder) / "points.json"
        if refused := _extract([(path, out)], source, needs):
            raise InputError(refused[out])
        return _table([out], source, needs)


def _name(path: Path) -> str:
    """Another for each version of a file, so that names sort by the time of writing."""
    status = path.stat()
    digest = sha256(f"{path} {status.st_size}".encode(errors="replace")).hexdigest()
    return f"{status.st_mtime_ns:020}-{digest[:12]}.json"


def _extract(jobs: Sequence[tuple[Path, Path]], source: Source, needs: Needs) -> dict[Path, str]:
    """Read pairs of a file and where its points go. Returns why, for each that was refused.

    That takes a process of its own: the libraries are large, and a damaged file can crash them.
    """
    if not all(map(find_spec, ("eccodes", "xarray", "h5netcdf"))):
        raise InputError("GRIB and NetCDF need Sumcast's extra `grib`. Install it.")
    order = {"place": needs.places[0], "jobs": [list(map(str, job)) for job in jobs]}
    command = [sys.executable, "-P", "-m", _WORKER]
    try:
        said = subprocess.run(
            command, input=json.dumps(order).encode(), capture_output=True, timeout=source.timeout
        ).stdout
        cause = "it is damaged, and stopped the library that reads it. Fetch it again."
    except subprocess.TimeoutExpired as late:
        said = late.stdout or b""
        cause = "it was not read in time. Raise `timeout`."
        # If others were read first, the time just ran out, and the next fetch goes on from here.
        if _answers(said):
            cause = ""
    answers = _answers(said)
    if cause and len(answers) < len(jobs):
        answers.append(cause)
    return {out: answer for (_, out), answer in zip(jobs, answers, strict=False) if answer}


def _answers(said: bytes) -> list[str]:
    """The worker says one line of JSON for each file: why it was refused, or nothing."""
    return [json.loads(line) for line in re.findall(rb'(?m)^".*"$', said)]


def _table(stored: Sequence[Path], source: Source, needs: Needs) -> bytes:
    points = []
    arrivals: dict[int, int] = {}
    for path in stored:
        content = json.loads(path.read_bytes())
        for point in (Point(*fields) for fields in content["points"]):
            points.append(point)
            if point.run is not None:
                arrivals[point.run] = max(arrivals.get(point.run, point.run), content["written"])
    # A file that came sooner than usual was there when it came. One that came later may have
    # been downloaded long after.
    delay = _USUAL_DELAY if source.delay is None else source.delay
    issued = {run: min(run + delay, arrival) for run, arrival in arrivals.items()}
    return as_table(points, issued, needs.kind)


def store_points(path: Path, points: Sequence[Point], out: Path) -> None:
    """Keep what the file at `path` holds."""
    content = {"written": int(path.stat().st_mtime), "points": points}
    write_file(out, json.dumps(content).encode())
