"""One federation across network namespaces, with delay, a partition and its healing.

Run as root with `python -m benchmarks.network [--issues N]`. Five sites of two plants each have a
namespace, joined by a bridge in the coordinator's. None has a route out, and all are removed at
the end. Delay comes from a TCP relay in user space, as not every kernel has netem; so it delays
bytes, but not TCP's own handshakes and acknowledgements. The partition takes a site off the
bridge, which loses its packets without a word. Any violation gives exit code 1.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from statistics import median

from benchmarks.relay import Relay
from benchmarks.witness import PLANTS, Witness, deploy
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.protocol.kinds import Kind
from sumcast.state.folder import looking_at
from sumcast_coordinator.sums.once import Asked, stages
from tests.support.deployment import COORDINATOR, SUMCAST

DELAY, DEADLINE = 0.1, 30
SUBNET = "10.74.50"
SITES = {f"site{k}": PLANTS[k::5] for k in range(5)}
CUT_OFF = "site0"
"""One plant of each region. The first is on the committee."""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


@contextmanager
def namespaces(prefix):
    """A hub with a bridge, and a namespace for each site. The host's own network is untouched."""
    hub = f"{prefix}-hub"
    with ExitStack() as made:
        for space in (hub, *(f"{prefix}-{site}" for site in SITES)):
            ip("netns", "add", space)
            made.callback(ip, "netns", "delete", space)
            ip("-n", space, "link", "set", "lo", "up")
        ip("-n", hub, "link", "add", "name", "switch", "up", "type", "bridge")
        ip("-n", hub, "address", "add", f"{SUBNET}.1/24", "dev", "switch")
        for number, site in enumerate(SITES, 2):
            space = f"{prefix}-{site}"
            ip("-n", hub, "link", "add", site, "type", "veth", "peer", "eth0", "netns", space)
            ip("-n", hub, "link", "set", site, "master", "switch", "up")
            ip("-n", space, "address", "add", f"{SUBNET}.{number}/24", "dev", "eth0")
            ip("-n", space, "link", "set", "eth0", "up")
        yield hub


def experiment(nodes, prefix, start, issues):
    """Runs in the hub's namespace. Returns the violations."""
    relay = Relay(nodes.settings(COORDINATOR)["listen"], f"{SUBNET}.1")
    nodes.start_coordinator()
    for site, plants in SITES.items():
        for plant in plants:
            nodes.configure(plant, coordinator=relay.address)
        nodes.start_agents(*plants, command=("ip", "netns", "exec", f"{prefix}-{site}", *SUMCAST))
    nodes.wait_online(timeout=300)
    witness, away, hours = Witness(nodes), SITES[CUT_OFF], count(start, HOUR)

    def ask(product, at):
        return product, at, time.time(), nodes.issue(product, iso(at))

    def check(product, at, asked, printed):
        run = witness.see(product, at, printed)
        witness.expect(run.published - asked <= DEADLINE, f"the issue of {iso(at)} was late")
        return run, run.published - asked

    def issue(product, at):
        return check(*ask(product, at))

    def case(name, results, absent=()):
        runs, seconds = zip(*results, strict=True)
        statuses = Counter()
        for run in runs:
            out = {"unreconciled": len(run.unreconciled), "estimated": len(run.estimated)}
            statuses += {"reconciled": sum(map(len, run.reconciled)), **out}
            missing = {*run.unreconciled, *run.estimated}
            witness.expect(missing == set(absent), f"{name}: {sorted(missing)} were left out")
            witness.expect(run.converged, f"{name}: an issue did not converge")
        rounds = median(len(run.residuals) for run in runs)
        figures = f"{len(runs):>7}{median(seconds):>8.2f} s{max(seconds):>8.2f} s{rounds:>8g}"
        print(f"{name:<34}{figures}   " + ", ".join(f"{n} {s}" for s, n in statuses.items()))

    def intraday(number):
        return [issue("intraday", next(hours)) for _ in range(number)]

    print(f"The deadline is {DEADLINE} s, and delay is {DELAY * 1e3:.0f} ms each way.")
    print(f"{'case':<34}{'issues':>7}{'median':>10}{'most':>10}{'rounds':>8}   plants")
    case("first issue, with the fit", intraday(1))
    case("intraday, no delay", intraday(issues))
    case("day-ahead, no delay", [issue("day-ahead", start)])
    relay.delay = DELAY
    case("intraday, delay", intraday(issues))
    with ThreadPoolExecutor(1) as pool, looking_at(nodes.folder(COORDINATOR)) as store:
        under_way = pool.submit(ask, "intraday", at := next(hours))
        # Cut as soon as the plants' base forecasts are in.
        shelf = stages(store, Kind.BASE, "intraday")
        nodes.wait(lambda: (kept := shelf.get(at, at)) and not isinstance(kept, Asked))
        ip("-n", f"{prefix}-hub", "link", "set", CUT_OFF, "nomaster")
        cut = time.monotonic()
    case("delay, cut off in mid-issue", [check(*under_way.result())], away)
    case("intraday, delay, partition", intraday(2), away)
    nodes.wait(lambda: nodes.online().isdisjoint(away), "the coordinator to notice")
    noticed = time.monotonic() - cut
    case("day-ahead, delay, partition", [issue("day-ahead", start + DAY)], away)

    ip("-n", f"{prefix}-hub", "link", "set", CUT_OFF, "master", "switch")
    healed = time.monotonic()
    nodes.wait_online()
    recovered = time.monotonic() - healed
    hours = count(max(next(hours), start + DAY), HOUR)
    case("intraday, delay, healed", intraday(2))
    case("day-ahead, delay, healed", [issue("day-ahead", start + 2 * DAY)])
    witness.finish()
    print(f"The partition lasted {healed - cut:.0f} s. Its plants were shown as offline within")
    print(f"{noticed:.0f} s, and were connected again {recovered:.1f} s after it healed.")
    print(f"Largest gap to the plants' sum: {witness.worst_gap:.1e} of capacity (target 1e-06).")
    print(f"{len(witness.violations)} violations")
    return witness.violations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--issues", type=int, default=5, choices=range(1, 21), metavar="N")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    if options.inside:
        with tempfile.TemporaryDirectory() as folder:
            nodes, start = deploy(Path(folder), 3, deadline=f"{DEADLINE}s")
            with nodes:
                violations = experiment(nodes, options.inside, start, options.issues)
        sys.exit(bool(violations))
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        print("Skipped: network namespaces need Linux, root and iproute2.")
        return
    with ExitStack() as made:
        try:
            hub = made.enter_context(namespaces(prefix := f"sumcast-{os.getpid()}"))
        except subprocess.CalledProcessError as error:
            print(f"Skipped: `{' '.join(error.cmd)}` was refused ({error.stderr.strip()}).")
            return
        command = ["ip", "netns", "exec", hub, sys.executable, "-u", "-m", "benchmarks.network"]
        command += ["--inside", prefix, "--issues", str(options.issues)]
        inside = made.enter_context(subprocess.Popen(command, start_new_session=True))
        made.callback(inside.terminate)
        sys.exit(inside.wait())


if __name__ == "__main__":
    main()
