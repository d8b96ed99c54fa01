"""What a live plant sends for its issues, by its ledger: `python -m benchmarks.traffic`.

A backtest puts weeks of issues into one sum. Live, each issue has its own messages and seals.
Ten wind farms make both products every hour for a week. Fits are left out, and so is TLS.
"""

from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.live import FIRST_ISSUE
from benchmarks.verdict import report
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.state.store import Store
from sumcast_agent.egress.ledger import Ledger
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import Deployment, edit_toml

DAYS = 7


def sent(nodes: Deployment, plant: str) -> int:
    with closing(Store(nodes.folder(plant), read_only=True)) as store:
        return sum(entry.size for entry in Ledger(store).entries())


def issue(nodes: Deployment, at: int) -> None:
    is_gate = (at - FIRST_ISSUE) % DAY == 0
    for product in ("day-ahead", "intraday") if is_gate else ("intraday",):
        assert {row["status"] for row in nodes.issue(product, iso(at))} == {"ok"}


def main(folder: Path, guarded: bool) -> None:
    path = write_federation(folder, wind=10, pv=0, timezone="UTC", days=DAYS + 2)
    edit_toml(path, guarded=guarded)
    with Deployment.init(path, folder / "nodes") as nodes:
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        issue(nodes, FIRST_ISSUE)  # This one includes the fit.
        before = {plant: sent(nodes, plant) for plant in nodes.plants}
        for hour in range(1, 24 * DAYS + 1):
            issue(nodes, FIRST_ISSUE + hour * HOUR)
        yearly = [(sent(nodes, plant) - before[plant]) * 365 / DAYS / 1e6 for plant in before]
        assert len(nodes.logged("coordinator", "refitted")) == 1
    case = "guarded" if guarded else "not guarded"
    report(f"a year of live issues, {case}: the median plant", median(yearly), "MB", at_most=30)
    report("  the busiest plant", max(yearly), "MB", at_most=30)


if __name__ == "__main__":
    for each in (False, True):
        with TemporaryDirectory() as scratch:
            main(Path(scratch), each)
