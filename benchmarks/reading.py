"""The time and memory that reading takes, beside pandas told the exact format.

Run as `python -m benchmarks.reading [--years N]`. Each run has a process of its own, and the two
sides take turns. Times are CPU time, the median of three. On a virtual machine most of that can be
the host backing fresh memory, so growth with size is judged on the time outside the kernel.
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sumcast import InputError
from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.data.errors import MOST_BYTES
from sumcast.data.load import load_power

ZONE = "Europe/Berlin"
MINUTES_A_YEAR = 525_960


def write(path: Path, rows: int, step: int = 60) -> None:
    """Write a clean file or a German portal's export, by the name of `path`."""
    portal = path.stem == "portal"
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Windpark\n\nDatum;Uhrzeit;Leistung [kW]\n" if portal else "time,power_mw\n")
        for start in range(0, rows, 100_000):
            seconds = 1_400_000_400 + step * np.arange(start, min(start + 100_000, rows))
            times = pd.to_datetime(seconds, unit="s", utc=True)
            times = times.tz_convert(ZONE if portal else "UTC").tz_localize(None)
            pattern = "%d.%m.%Y;%H:%M;" if portal else "%Y-%m-%dT%H:%MZ,"
            stamps = pc.strftime(pa.array(times), pattern).to_pylist()
            values = rng.uniform(0, 24_000, len(times)).tolist()
            marks = str.maketrans(",.", ".,")
            cells = [f"{v:,.1f}".translate(marks) if portal else f"{v / 1e3:.4f}" for v in values]
            file.writelines(f"{stamp}{cell}\n" for stamp, cell in zip(stamps, cells, strict=True))
        file.write("Summe;;1\n" if portal else "")


def with_sumcast(path: Path) -> None:
    load_power(Source(path=path), Grid(3600, ZONE))


def with_pandas(path: Path) -> None:
    if path.stem == "portal":
        table = pd.read_csv(path, sep=";", skiprows=2, decimal=",", thousands=".", dtype={0: str})
        table = table.iloc[:-1]
        wall = pd.to_datetime(table["Datum"] + table["Uhrzeit"], format="%d.%m.%Y%H:%M")
        times = pd.DatetimeIndex(wall).tz_localize(ZONE, ambiguous="infer")
    else:
        table = pd.read_csv(path)
        times = pd.DatetimeIndex(pd.to_datetime(table["time"], format="ISO8601"))
    table.iloc[:, -1].set_axis(times).resample("h").mean()


def refuse(path: Path) -> None:
    try:
        with_sumcast(path)
    except InputError as error:
        if "too large" in str(error):
            return
    raise AssertionError("the input was not refused for its size")


def measure(work: Callable[[Path], None], path: Path, repeats: int) -> tuple[float, float, float]:
    """CPU seconds for one call, the process's peak MB, and the seconds outside the kernel."""
    if repeats > 1:
        work(path)
    start, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF)
    for _ in range(repeats):
        work(path)
    seconds, after = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF)
    peak = after.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return seconds / repeats, peak, (after.ru_utime - before.ru_utime) / repeats


def apart(work: Callable[[Path], None], path: Path, repeats: int = 1) -> tuple[float, ...]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, work, path, repeats).result()


def in_turns(path: Path, repeats: int = 1) -> np.ndarray:
    """Sumcast's and pandas' medians of what `measure` gives."""
    runs = [[apart(work, path, repeats) for work in (with_sumcast, with_pandas)] for _ in range(3)]
    return np.median(runs, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, default=10)
    years = parser.parse_args().years
    print(f"{'case':<34}{'sumcast':>20}{'pandas':>20}   target")
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "clean.csv"), 800, 3600)
        ours, theirs = in_turns(path, 100)[:, 0]
        print(f"{'800 hourly rows':<34}{ours * 1e3:>17.1f} ms{theirs * 1e3:>17.1f} ms   10 ms")
        for name in ("clean", "portal"):
            seconds = []
            for span in (years / 10, years):
                write(path := Path(folder, f"{name}.csv"), int(span * MINUTES_A_YEAR))
                results = in_turns(path)
                seconds.append(results[0][2])
                figures = "".join(f"{s:>9.2f} s{mb:>6.0f} MB" for s, mb, _ in results)
                target = "20 s, 2000 MB" if span == 10 else ""
                print(f"{f'{name}, {span:g} years of minutes':<34}{figures}   {target}")
            ratio = seconds[1] / seconds[0]
            print(f"  outside the kernel: {seconds[1]:.1f} s, {ratio:.1f} times as long (about 10)")
        path = Path(folder, "huge.csv.gz")
        path.write_bytes(gzip.compress(b"0" * 2**24) * (8 * MOST_BYTES >> 24))
        took, memory, _ = apart(refuse, path)
        print(f"{'refusing 4 GB of gzip':<34}{took:>9.2f} s{memory:>6.0f} MB")


if __name__ == "__main__":
    main()
