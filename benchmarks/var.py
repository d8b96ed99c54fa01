"""The pooled LASSO-VAR and boosting at their papers' sizes, and the rounds of a federated fit.

Run as `python -m benchmarks.var`. Times are process CPU time on one thread, from the table of power
to the fitted model: the median of three runs, or for cross-validation one run on each side.
`--plants N` runs scikit-learn on the first N plants and scales its time up.
With SUMCAST_DATA set, the rounds are also counted on GEFCom2014 wind.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from benchmarks.verdict import median_seconds
from sumcast.core.arrays import Floats
from sumcast.var import VAR, BoostedVAR, RecursiveLeastSquares
from sumcast.var.consensus import Holder, converse, fit_alone, fit_by_consensus
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments, cross_products
from sumcast.var.penalties import PENALTIES
from sumcast.var.pooled import GRID

ROWS = 6549


def fleet(plants: int, rows: int) -> Floats:
    """Synthetic per-unit wind power, correlated in space, with weather that moves east."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(plants, 2))
    distance = np.linalg.norm(sites[:, None] - sites, axis=2)
    mixing = np.linalg.cholesky(0.85 * np.exp(-distance / 0.6) + 0.15 * np.eye(plants))
    wind = lfilter([1], [1, -1.1, 0.15], rng.normal(size=(rows + 200, plants)) @ mixing.T, axis=0)
    delayed = wind[
        np.arange(200, rows + 200)[:, None] - (4 * sites[:, 0]).astype(int), range(plants)
    ]
    return np.asarray(1 / (1 + np.exp(0.8 - 1.8 * delayed / delayed.std())))


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    return median_seconds(job, repeats=repeats)[0]


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def penalties(power: Floats) -> None:
    print("LASSO-VAR, 66 plants, 6,549 rows, 2 lags, 6 horizons (the paper: 0.4 to 6.9 s at one λ)")
    for name in PENALTIES[1:]:
        chosen = VAR(penalty=name)
        search = seconds(partial(chosen.fit, power), repeats=1)
        once = seconds(partial(VAR(penalty=name, strength=chosen.chosen_strength).fit, power))
        print(
            f"  {name:17} {once:.2f} s at its best λ, target 0.3 s: {verdict(once <= 0.3)}; "
            f"{search:.1f} s with cross-validation"
        )


def against_lassocv(power: Floats, plants: int) -> None:
    """Both choose a λ for each plant and horizon, on the same 5 folds and the same grid."""
    model = VAR(penalty="row", standardise=False)
    ours = seconds(partial(model.fit, power), repeats=1)
    issues, largest = np.arange(2, ROWS + 2), model.largest_strength(power)
    z, y = model.layout.predictors(power, issues), model.layout.targets(power, issues)
    theirs, strength = 0.0, model.chosen_strength.copy()
    oracles = {}
    for cell in np.ndindex(6, plants):
        oracle = oracles[cell] = LassoCV(alphas=GRID * largest[cell], cv=KFold(5))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            theirs += seconds(partial(oracle.fit, z, y[:, *cell]), repeats=1) * 66 / plants
        strength[cell] = oracle.alpha_
    same = np.isclose(strength, model.chosen_strength, atol=0)[:, :plants].mean()
    model = VAR(penalty="row", standardise=False, strength=strength).fit(power)

    def objective(cell: tuple[int, ...], coefficients: Floats) -> float:
        errors = y[:, *cell] - z @ coefficients
        return float(errors.var() / 2 + strength[cell] * np.abs(coefficients).sum())

    excess = max(
        objective(cell, model.coefficients[cell]) / objective(cell, oracle.coef_) - 1
        for cell, oracle in oracles.items()
    )
    print(
        f"  cross-validated: {ours:.1f} s; LassoCV {theirs:.0f} s (run on {plants} of 66 plants); "
        f"{theirs / ours:.0f} times faster, target 5: {verdict(theirs >= 5 * ours)}\n"
        f"  same λ in {same:.0%} of regressions; at LassoCV's λ, our objective exceeds its own by "
        f"at most {excess:.0e} of it"
    )


def boosting(power: Floats) -> None:
    print("Boosting, 44 plants, 6 horizons, with 5-fold stopping (the thesis: 515 s)")
    for name in ("univariate", "multivariate"):
        taken = seconds(
            partial(BoostedVAR(multivariate=name != "univariate", steps=500).fit, power)
        )
        print(f"  {name:17} {taken:.2f} s for 500 steps, target 2 s: {verdict(taken <= 2)}")
    taken = seconds(partial(BoostedVAR(multivariate=True).fit, power), repeats=1)
    print(f"  {'multivariate':17} {taken:.2f} s for its default of 8,800 steps")


def federated(name: str, power: Floats, count: int, rows: int) -> None:
    """Four holders in this process, so the time leaves out the network."""
    layout = Layout(power.shape[1], 2, 6)
    blocks = {
        i: Moments.from_products(cross_products(block, layout.reach), rows, layout)
        for i, block in enumerate(np.split(power[: count * rows], count))
    }
    weights = {i: 0.95 ** (count - 1 - i) for i in blocks}
    holdings = {str(first): list(blocks)[first::4] for first in range(4)}
    start = time.process_time()
    exchange = fit_by_consensus(holdings, weights, layout, "lasso")
    fit = converse(exchange, {holder: Holder(blocks) for holder in holdings})
    taken = time.process_time() - start
    gap = fit.coefficients - fit_alone(blocks, weights, layout, "lasso").coefficients
    predictors = layout.predictors(power - power.mean(axis=0), np.arange(2, len(power)))
    worst = np.abs(gap @ predictors.T).max()
    print(
        f"  {name:17} {fit.rounds} rounds, {taken:.1f} s; forecasts within {worst:.0e} of a lone "
        f"party's, target 1e-04: {verdict(worst <= 1e-4)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, choices=range(1, 67), default=66, metavar="N")
    plants = parser.parse_args().plants
    power = fleet(66, ROWS + 7)
    penalties(power)
    against_lassocv(power, plants)
    boosting(power[:, :44])
    print("Consensus among 4 holders, choice of λ included")
    federated("66 plants", power, count=4, rows=1584)
    if folder := os.environ.get("SUMCAST_DATA"):
        files = sorted(Path(folder, "gefcom2014-wind").glob("farm*/power.csv"))
        farms = pd.concat([pd.read_csv(file, index_col=0) for file in files], axis=1)
        federated("GEFCom2014 wind", farms.ffill().to_numpy(), count=12, rows=720)
    else:
        print("  GEFCom2014 wind   skipped: SUMCAST_DATA is not set")
    rows = np.random.default_rng(0).normal(size=(100_000, 13))
    taken = seconds(partial(RecursiveLeastSquares(12).trace, rows[:, :12], rows[:, 12:]))
    print(f"RLS, coefficients after each of 100,000 rows of 12 features: {taken:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
