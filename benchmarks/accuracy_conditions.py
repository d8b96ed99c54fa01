"""What every run must show: joining does no harm, and the bands hold what they promise."""

from typing import NamedTuple

import pandas as pd

_CHANCE = 0.05


class Condition(NamedTuple):
    subject: str
    found: str
    wanted: str
    met: bool

    def __str__(self) -> str:
        verdict = "PASS" if self.met else "MISS"
        return f"{verdict}  {self.subject:<27}{self.found:<38} {self.wanted}"


def conditions(result: dict, plants: pd.DataFrame) -> list[Condition]:
    """Judge one product, from its part of summary.json and its plants' scores over all horizons.

    A gain is positive. A figure that is unknown misses its condition.
    """
    mean, total, held = (
        pd.Series(result[key], dtype=float) for key in ("plant_mean", "total", "band_held")
    )
    return [
        _worst_plant(plants),
        Condition(
            "mean plant against alone",
            f"{mean.skill_base:+.2f}% ({mean.base_nrmse:.3f} -> {mean.nrmse:.3f})",
            "-0.2% or better",
            mean.skill_base >= -0.2,
        ),
        Condition(
            "total against plain sum",
            f"{total.skill_sum:+.2f}% ({total.sum_nrmse:.3f} -> {total.nrmse:.3f}, "
            f"p {total.p_sum:.3f})",
            "-0.5% or better",
            total.skill_sum >= -0.5,
        ),
        Condition("80% band, mean plant", f"{held.plants:.1f}%", "75-85%", 75 <= held.plants <= 85),
        Condition("80% band, total", f"{held.total:.1f}%", "72-88%", 72 <= held.total <= 88),
    ]


def figures(result: dict) -> str:
    """The mean plant's scores that show whether the base forecasts and bands got better."""
    mean = pd.Series(result["plant_mean"], dtype=float)
    return (
        f"mean plant alone {mean.base_nrmse:.3f}, persistence {mean.persistence_nrmse:.3f}, "
        f"pinball {mean.pinball:.3f} (% of capacity)"
    )


def _worst_plant(plants: pd.DataFrame) -> Condition:
    subject = "worst plant against alone"
    wanted = "none under -1% beyond chance"
    ranked = plants.dropna(subset="skill_base").sort_values("skill_base")
    if ranked.empty:
        return Condition(subject, "unknown", wanted, False)
    harmed = ranked[(ranked.skill_base < -1) & (ranked.p_base < _CHANCE)]
    # The largest loss may be chance while a smaller one is not.
    shown = dict.fromkeys([ranked.index[0], *harmed.index])
    found = ", ".join(
        f"{ranked.skill_base[plant]:+.2f}% ({plant}, p {ranked.p_base[plant]:.3f})"
        for plant in shown
    )
    return Condition(subject, found, wanted, harmed.empty)
