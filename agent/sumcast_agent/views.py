"""What `sumcast agent status`, `forecasts` and `ledger` show. None of them writes or connects."""

from pathlib import Path

from sumcast.errors import InputError
from sumcast.state import forecasts
from sumcast.state.onlooker import looking_at, parse_time, roster_in_use
from sumcast.state.store import EVER
from sumcast_agent.config import load_config


def forecasts_csv(
    folder: Path, product: str | None, at: str | None, since: str | None, until: str | None
) -> str:
    """The plant's adopted forecasts, issued at `at`, or from `since` up to `until`."""
    load_config(folder)
    if product is not None and product not in forecasts.PRODUCTS:
        raise InputError(f"--product: there is no {product!r}. Use day-ahead or intraday.")
    if at is not None and (since, until) != (None, None):
        raise InputError("--at names one issue. Leave out --since and --until.")

    def read(option: str, text: str) -> int:
        return parse_time(option, text, roster_in_use(folder).federation.timezone)

    first = -EVER if since is None else read("--since", since)
    last = EVER if until is None else read("--until", until) - 1
    if at is not None:
        first = last = read("--at", at)
    with looking_at(folder) as store:
        products = [product] if product else forecasts.PRODUCTS
        runs = (
            [run for p in products for run in forecasts.stored(store, p, first, last)]
            if store
            else []
        )
    return forecasts.to_csv(
        row
        for run in runs
        for issued in sorted(set(run.issued.tolist()))
        if first <= issued <= last
        for row in run.issue(issued).rows()
    )
