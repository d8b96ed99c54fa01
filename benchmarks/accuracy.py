"""Backtests on real fleets, as they are and under stress. Needs SUMCAST_DATA.

With no names, every federation runs in every variant. Otherwise:

    wind/day-ahead         that federation as it is
    wind/day-ahead:late    one of its stress variants: short, late or off
    wind/day-ahead:all     as it is, and all three
    wind   nz:off   :late  every federation of a set, or of all sets
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.accuracy_conditions import conditions, figures
from benchmarks.accuracy_stress import STRESSES, write_federation
from benchmarks.accuracy_targets import GUARDED_TARGETS, TARGETS, report_targets
from tests.support.deployment import sumcast

FEDERATIONS = {
    "wind/day-ahead": "gefcom2014-wind/day-ahead.toml",
    "wind/regions": "gefcom2014-wind/regions.toml",
    "wind/lags-only": "gefcom2014-wind/lags-only.toml",
    "wind/intraday": "gefcom2014-wind/intraday.toml",
    "solar/day-ahead": "gefcom2014-solar/day-ahead.toml",
    "solar/intraday": "gefcom2014-solar/intraday.toml",
    "nz/intraday": "nz-wind/intraday.toml",
}
_MOST_NOTES = 8


def runs_named(name: str) -> list[tuple[str, str]]:
    """The federations and stresses that a name stands for. The empty stress changes nothing."""
    wanted, _, stress = name.partition(":")
    federations = [each for each in FEDERATIONS if wanted in ("", each, each.partition("/")[0])]
    stresses = [each for each in ("", *STRESSES) if stress in (each, "all")]
    return [(federation, each) for federation in federations for each in stresses]


def targets_for(federation: str, stress: str, options: argparse.Namespace) -> dict[str, float]:
    """The fixed targets describe the whole, unchanged backtest with a process for each plant."""
    if stress or options.days or options.no_latest_errors:
        return {}
    targets = dict((GUARDED_TARGETS if options.guarded else TARGETS).get(federation, {}))
    if options.engine != "process":
        targets.pop("seconds", None)
    return targets


def measure(federation: str, stress: str, folder: Path, options: argparse.Namespace) -> list[str]:
    """Simulate one run and print its figures. Return the conditions that it misses."""
    name = f"{federation}:{stress}" if stress else federation
    targets = targets_for(federation, stress, options)
    print(f"\n{name}", flush=True)
    path = write_federation(
        Path(os.environ["SUMCAST_DATA"], FEDERATIONS[federation]),
        folder / "input",
        stress,
        days=options.days,
        guarded=options.guarded,
        percentiles="pinball" in TARGETS.get(federation, {}) and not stress,
        scenarios=int(targets.get("scenarios", 0)),
        latest_errors=not options.no_latest_errors,
    )
    began = time.perf_counter()
    done = sumcast(
        "simulate", path, "--out", folder, "--engine", options.engine, check=False, timeout=3600
    )
    seconds = time.perf_counter() - began
    if done.returncode:
        print(done.stderr)
        return [f"{name}: the simulation failed"]
    summary = json.loads((folder / "summary.json").read_text())
    scores = pd.read_csv(folder / "scores.csv", dtype={"horizon": str})
    plants = scores[scores.sum_n.isna()]
    report_targets(folder, seconds, summary, plants, targets)
    missed = []
    for product, result in summary["products"].items():
        print(f"  {product}: {figures(result)}")
        overall = plants[(plants["product"] == product) & (plants.horizon == "all")]
        for condition in conditions(result, overall.set_index("node")):
            print(f"    {condition}")
            if not condition.met:
                missed.append(f"{name}, {product}: {condition.subject} {condition.found}")
    for note in summary["notes"][:_MOST_NOTES]:
        print(f"  note: {note}")
    if more := len(summary["notes"][_MOST_NOTES:]):
        print(f"  and {more} more notes")
    return missed


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.accuracy",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", default=[":all"], metavar="NAME")
    parser.add_argument("--engine", choices=["process", "inline"], default="process")
    parser.add_argument("--days", type=int, metavar="N", help="backtest only the first N days")
    parser.add_argument("--guarded", action="store_true", help="set guarded = true")
    parser.add_argument("--no-latest-errors", action="store_true", help="as if the gate were far")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep inputs and results here")
    options = parser.parse_intermixed_args()
    for name in options.names:
        if not runs_named(name):
            parser.error(f"{name}: no such run. The federations are {', '.join(FEDERATIONS)}.")
    if options.days is not None and options.days < 1:
        parser.error("--days: give 1 or more.")
    return options


def main() -> None:
    options = parse_options()
    if "SUMCAST_DATA" not in os.environ:
        print("skipped: set SUMCAST_DATA to the folder that holds gefcom2014-wind")
        sys.exit()
    runs = dict.fromkeys(run for name in options.names for run in runs_named(name))
    missed = []
    for federation, stress in runs:
        with TemporaryDirectory() as scratch:
            name = f"{federation}-{stress}".replace("/", "-").rstrip("-")
            missed += measure(federation, stress, Path(options.keep or scratch, name), options)
    print(f"\nConditions missed: {len(missed)}", *missed, sep="\n  ")


if __name__ == "__main__":
    main()
