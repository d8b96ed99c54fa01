"""The papers' models beside those that they were compared with: `python -m benchmarks.rivals`.

The LASSO-VAR meets sVAR as in Cavalcante et al. (2017), and the single-index model meets TLLE as in
Tang et al. (2017). Within a table every model learns from the same rows, tunes itself on those
alone, is clipped in the same way and is scored at the same times.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sumcast import scores
from sumcast.core.arrays import Floats
from sumcast.models import SVR, TLLE, SingleIndex
from sumcast.var import VAR, SparseVAR
from sumcast.var.penalties import PENALTIES

HORIZONS = 6
WINDOW = 30


def fleet(folder: Path) -> None:
    """Learn from the first half of GEFCom2014's wind power, and forecast each hour of the rest."""
    files = sorted(folder.glob("gefcom2014-wind/farm*/power.csv"))
    power = pd.concat([pd.read_csv(file, index_col=0) for file in files], axis=1).to_numpy()
    issues = np.arange(len(power) // 2, len(power) - HORIZONS + 1)
    actual = power[issues[:, None] + np.arange(HORIZONS)]
    models = {
        "sVAR": SparseVAR(),
        "AR": VAR(penalty="none", neighbours=False),
        "VAR": VAR(penalty="none"),
        **{name: VAR(penalty=name) for name in PENALTIES[1:]},
    }
    latest = pd.DataFrame(power).ffill().to_numpy()[issues - 1, None]
    forecasts = {"persistence": latest.repeat(HORIZONS, axis=1)}
    fits = {}
    for name, model in models.items():
        began = time.process_time()
        model.fit(power[: issues[0]])
        fits[name] = f"{np.mean(model.coefficients[0] == 0):7.0%}{time.process_time() - began:7.2f}"
        forecasts[name] = model.hindcast(power)[issues].clip(0, 1)

    print(f"GEFCom2014 wind, {power.shape[1]} farms, 2 lags. The mean farm, in % of capacity.")
    print("Better and worse count the farms that differ from sVAR at 1 h, at p < 0.05.")
    leads = "".join(f"{f'RMSE {hours} h':>10}" for hours in range(1, HORIZONS + 1))
    print(
        f"{'':17}{leads}{'MAE 1 h':>9}{'gain':>8}{'better':>7}{'worse':>6}{'zeros':>7}{'CPU s':>7}"
    )
    first = actual[:, 0]
    rival = forecasts["sVAR"][:, 0]
    for name, said in forecasts.items():
        rmse = [100 * scores.nrmse(actual[:, h], said[:, h]).mean() for h in range(HORIZONS)]
        test = scores.diebold_mariano((said[:, 0] - first) ** 2, (rival - first) ** 2)
        signs = np.sign(test.statistic[test.p_value < 0.05])
        print(
            f"{name:17}{''.join(f'{each:10.2f}' for each in rmse)}"
            f"{100 * scores.nmae(first, said[:, 0]).mean():9.2f}"
            f"{scores.skill(first, said[:, 0], rival).mean():8.2%}"
            f"{(signs < 0).sum():7}{(signs > 0).sum():6}{fits.get(name, '')}"
        )


def sunshine(folder: Path) -> None:
    """Forecast each day's solar intensity from its weather, and from the days before it."""
    table = pd.read_csv(folder / "macleish-daily.csv", index_col="date")
    y = table.pop("solar_intensity").to_numpy()
    X = table.to_numpy()
    days = range(WINDOW, len(y))
    forecasts: dict[str, Floats] = {"persistence": y[WINDOW - 1 : -1]}
    for name, model in (("SVR", SVR()), ("TLLE", TLLE()), ("single-index", SingleIndex())):
        said = [model.fit(X[d - WINDOW : d], y[d - WINDOW : d]).predict(X[[d]])[0] for d in days]
        forecasts[name] = np.maximum(said, 0)

    print(f"\nMacLeish, {len(days)} days, each from the {WINDOW} before it. p is against TLLE.")
    print(f"{'':17}{'RMSE W/m²':>10}{'MAPE %':>9}{'p':>8}")
    actual = y[WINDOW:]
    for name, forecast in forecasts.items():
        test = scores.diebold_mariano((forecast - actual) ** 2, (forecasts["TLLE"] - actual) ** 2)
        mape = 100 * np.mean(np.abs(forecast - actual) / actual)
        print(f"{name:17}{scores.nrmse(actual, forecast):10.1f}{mape:9.1f}{test.p_value:8.3f}")


def main() -> None:
    if "SUMCAST_DATA" not in os.environ:
        print("Skipped: set SUMCAST_DATA to the folder of the GEFCom2014 and MacLeish data.")
        return
    import scipy.linalg  # noqa: F401  So that no model's time includes the import.

    with threadpool_limits(1):
        fleet(Path(os.environ["SUMCAST_DATA"]))
        sunshine(Path(os.environ["SUMCAST_DATA"]))


if __name__ == "__main__":
    main()
