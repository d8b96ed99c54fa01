"""The simulation study of Bai and Pinson (2019, section 4.2), for every method.

Run as `python -m benchmarks.bai_pinson [--runs N]`. The paper makes 800 runs. Each has five farms
with Weibull winds and cubic power curves drawn from its table 3, and 8,784 hours: 64% train the
SVR, 16% give the errors for weights and bounds, and 20% are scored.

The paper leaves three things open. Here winds are independent, the noise is 5% of capacity (with
power cut to its physical range), and the total's model sees all five wind speeds.
"""

import argparse
from collections import defaultdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sumcast.core.arrays import Floats
from sumcast.models import SVR
from sumcast.reconcile import reconcile
from sumcast.reconcile.bounds import delta_bounds

FARMS, HOURS, NOISE = 5, 8784, 0.05
TRAINED, VALIDATED = int(0.64 * HOURS), int(0.8 * HOURS)
TOTAL = np.ones((1, FARMS))
PAPER = ("ols", "structural", "wls", "mint", "mint-shrink", "ols, quartile", "wls, quartile")
"""The paper calls `structural` HLS, and the quartile-bounded methods OLS-CADMM and WLS-CADMM."""
MEASURES = ("total nRMSE", "farm nRMSE", "total nMAE", "farm nMAE", "SNMSE")
CLAIMS = {
    "Every method improves the total": ("total nRMSE", PAPER, ("base",)),
    "Some method harms the farms": ("farm nRMSE", ("base",), ("ols",)),
    "OLS is worse than HLS": ("SNMSE", ("structural",), ("ols",)),
    "HLS is worse than WLS and MinT": ("SNMSE", ("wls", "mint", "mint-shrink"), ("structural",)),
    "MinT and MinT-shrink beat WLS": ("SNMSE", ("mint", "mint-shrink"), ("wls",)),
    "Quartile bounds help OLS": ("SNMSE", ("ols, quartile",), ("ols",)),
    "Quartile bounds help WLS": ("SNMSE", ("wls, quartile",), ("wls",)),
}
"""The paper's findings, as a measure and the methods that should score below some others."""


def simulate(rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Wind speeds (hours, farms), then power (hours, series) and capacities, total first."""
    cut_in, rated, cut_out, shape, scale, capacity = (
        rng.uniform(*interval, FARMS)
        for interval in ((3, 4), (12, 15), (24, 25), (1.6, 2), (6, 8), (20, 30))
    )
    wind = scale * rng.weibull(shape, (HOURS, FARMS))
    curve = np.minimum(wind / rated, 1) ** 3 * (wind > cut_in) * (wind <= cut_out)
    power = capacity * np.clip(curve + NOISE * rng.normal(size=wind.shape), 0, 1)
    return wind, np.column_stack([power.sum(axis=1), power]), np.append(capacity.sum(), capacity)


def score_run(seed: int) -> dict[str, list[float]]:
    """Each method's `MEASURES`, in % of capacity, or its square for SNMSE."""
    wind, power, capacity = simulate(np.random.default_rng(seed))
    inputs = [wind, *wind.T[:, :, None]]
    forecasts = np.column_stack(
        [
            SVR(centres=150).fit(X[:TRAINED], y[:TRAINED]).predict(X[TRAINED:])
            for X, y in zip(inputs, power.T, strict=True)
        ]
    ).clip(0, capacity)
    past, base = np.split(forecasts, [VALIDATED - TRAINED])
    errors = power[TRAINED:VALIDATED] - past
    quartiles = np.quantile(errors, [0.25, 0.75], axis=0)
    band = base + delta_bounds("quartile", base, capacity, quartiles, np.zeros(base.shape, bool))
    band[:, :, 0] = np.nan
    bounds: dict[str, dict[str, Any]] = {
        "": {},
        "quartile": {"lower": band[0], "upper": band[1]},
        "physical": {"lower": 0, "upper": capacity},
    }
    results = {"base": base}
    for name in ("bottom-up", "top-down", *PAPER, "wls, physical", "mint, physical"):
        method: Any
        method, _, kind = name.partition(", ")
        results[name] = reconcile(base, TOTAL, method, errors=errors, **bounds[kind])
    return {
        name: measure(100 * (found - power[VALIDATED:]) / capacity)
        for name, found in results.items()
    }


def measure(errors: Floats) -> list[float]:
    squares, sizes = (errors**2).mean(axis=0), np.abs(errors).mean(axis=0)
    roots = np.sqrt(squares)
    return [roots[0], roots[1:].mean(), sizes[0], sizes[1:].mean(), squares[0] + squares[1:].mean()]


def verdict(gains: Floats) -> str:
    """Judge paired differences (pairs, runs) that the paper expects to be positive."""
    margin = 2 * gains.std(axis=1, ddof=1) / np.sqrt(gains.shape[1])
    if (gains.mean(axis=1) > margin).all():
        return "agrees"
    return "differs" if (gains.mean(axis=1) < -margin).any() else "a tie"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = max(parser.parse_args().runs, 2)
    rows = defaultdict(list)
    with threadpool_limits(1):
        for seed in range(runs):
            for name, row in score_run(seed).items():
                rows[name].append(row)
    scores = {
        name: dict(zip(MEASURES, np.transpose(each), strict=True)) for name, each in rows.items()
    }

    print(f"{f'Mean of {runs} runs':<18}" + "".join(f"{each:>13}" for each in MEASURES))
    for name in sorted(scores, key=lambda name: scores[name]["SNMSE"].mean()):
        print(f"{name:<18}" + "".join(f"{each.mean():13.3f}" for each in scores[name].values()))
    print("\nThe paper's findings, by two standard errors of the paired differences:")
    for claim, (key, better, worse) in CLAIMS.items():
        gains = np.array([scores[b][key] - scores[a][key] for a in better for b in worse])
        print(
            f"  {claim:<34}{verdict(gains):<9}holds in {(gains > 0).all(axis=0).mean():.0%} of runs"
        )


if __name__ == "__main__":
    main()
