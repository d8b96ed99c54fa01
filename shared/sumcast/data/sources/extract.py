"""The process that reads GRIB and NetCDF files for `gridded`."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from sumcast.core.errors import InputError
from sumcast.data.errors import MOST_BYTES
from sumcast.data.sources.files import unpack
from sumcast.data.sources.gridded import is_gridded, store_points
from sumcast.data.sources.points import Point


def points_in(path: Path, place: tuple[float, float]) -> list[Point]:
    """What a file, which may be compressed, holds for the place."""
    with path.open("rb") as file:
        head = file.read(8)
    if not is_gridded(head):
        content = unpack(path, MOST_BYTES)
        if not is_gridded(content):
            raise InputError("it is neither GRIB nor NetCDF. Narrow the pattern.")
        with TemporaryDirectory() as folder:
            (unpacked := Path(folder) / "unpacked").write_bytes(content)
            return points_in(unpacked, place)
    if head.startswith(b"GRIB"):
        from sumcast.data.sources.grib import read_grib

        return read_grib(path, place)
    from sumcast.data.sources.netcdf import read_netcdf

    return read_netcdf(path, place)


def main() -> None:
    """Take the order on standard input, and answer with a line for each file."""
    order = json.load(sys.stdin)
    for path, out in (map(Path, job) for job in order["jobs"]):
        cause = ""
        try:
            store_points(path, points_in(path, tuple(order["place"])), out)
        except InputError as error:
            cause = str(error)
        except Exception as error:
            cause = f"it cannot be read ({type(error).__name__}: {error}). Fetch it again."
        print(f"\n{json.dumps(cause)}", flush=True)


if __name__ == "__main__":
    main()
