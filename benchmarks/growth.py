"""A backtest of both products at ten times the plants, the history and the length.

Each runs once, in one process. The time and memory of a three-plant, one-day backtest are taken
off every figure, or the imports would flatter the ratios. `scale` goes from 500 to 5,000 plants.
"""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from benchmarks.usage import Usage, simulate
from benchmarks.verdict import report
from sumcast_harness.synthetic import write_federation

USUAL = {"wind": 10, "history_days": 365, "days": 30}
NEIGHBOURS = 10
IN_STEP = 12


def measure(wind: int, history_days: int, days: int) -> Usage:
    """One VAR grows with the square of its plants, so each ten plants get their own."""
    with TemporaryDirectory() as scratch:
        path = write_federation(
            Path(scratch), wind=wind, pv=0, history_days=history_days, days=days
        )
        table = tomllib.loads(path.read_text())
        plants = [plant["id"] for plant in table["plants"]]
        areas = {
            f"area {start}": {"plants": plants[start : start + NEIGHBOURS]}
            for start in range(0, wind, NEIGHBOURS)
        }
        table["groups"] |= areas
        table["history"] = f"{history_days}d"
        for product in ("day_ahead", "intraday"):
            table[product]["within"] = list(areas)
        path.write_text(tomli_w.dumps(table))
        return simulate(path, "--engine", "inline")


def main() -> None:
    least = measure(wind=3, history_days=1, days=1)
    usual = measure(**USUAL)
    report("ten plants, a year of history, 30 days", usual.cpu_seconds, "s")
    report("  memory", usual.memory_gb, "GB")
    for key, name in (("wind", "plants"), ("history_days", "history"), ("days", "length")):
        large = measure(**USUAL | {key: 10 * USUAL[key]})
        for what, field in (("CPU", "cpu_seconds"), ("memory", "memory_gb")):
            fixed, before, after = (getattr(each, field) for each in (least, usual, large))
            ratio = (after - fixed) / (before - fixed)
            report(f"ten times the {name}: {what}", ratio, "times", at_most=IN_STEP)


if __name__ == "__main__":
    main()
