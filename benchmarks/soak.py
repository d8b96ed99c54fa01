"""Live issues by the thousand, while nodes are killed and links flap.

Run as `python -m benchmarks.soak [--issues N] [--seed N] [--guarded] [--absent]`. A coordinator and
ten agents, each in its own process, issue both products for past times as fast as they can. The
seed fixes which fault strikes which issue, and how far into it. Any violation gives exit code 1.

The agents' schedules follow a clock that moves with the issues. Each plant must have a forecast for
every issue time at which its agent runs. In an outage the coordinator, a plant's link or most of a
cell stays away until the plants that are left have made the issue alone.

With `--absent` there are twelve plants, and t = 2 that would have seats never come. Each cell of
six is left with five, so it can lose one more and still be summed.

A short `--retention` shows that stores stop growing. But the VAR is then forgotten long before its
next block, and guarded plants refuse a block whose veil they have forgotten. So a guarded run
keeps everything by default, and must have signals to the end.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import groupby
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.attendance import Attendance
from benchmarks.relay import Relay
from benchmarks.witness import Witness, deploy, name_of
from sumcast import InputError
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.enrolment.held import roster_in_use
from sumcast.state import forecasts
from tests.support.clock import Clock
from tests.support.deployment import COORDINATOR

DEADLINE, SHORT_RETENTION = 20, 60
RUNNING = 10
MOST_GROWTH_MB = 5
MOST_STORE_GROWTH = 1.5


def choose_absent(roster):
    """The plant of each cell that is offered a seat first. They are t, and all would get one."""
    federation = roster.federation
    absent = [min(cell.plants, key=roster.seating.index) for cell in federation.hierarchy.cells]
    assert len(absent) == federation.threshold
    assert set(absent) <= set(roster.seating[: federation.seats])
    return absent


def plan_faults(count, seed, plants, flapping):
    """For some issues, the nodes to kill or the links to cut, and how far into the issue."""
    rng, faults = random.Random(seed), defaultdict(list)

    def add(fault, node, start=0.0, stop=1.0):
        faults[int(count * rng.uniform(start, stop))].append((rng.random(), fault, node))

    # To show a leak, the coordinator and some agents are spared in the middle of the run.
    for _ in range(max(count // 200, 1)):
        add("coordinator kills", COORDINATOR, 0.02, 0.28)
    add("coordinator kills", COORDINATOR, 0.92, 0.99)
    mortal = rng.sample(sorted(set(plants) - set(flapping)), 6)
    for _ in range(max(count // 40, 1)):
        add("agent kills", rng.choice(mortal))
    for plant in flapping * max(count // 12, 1):
        add("cuts", plant)
    for _ in range(max(count // 250, 1)):
        add("coordinator outages", COORDINATOR, 0.02, 0.28)
        add("link outages", rng.choice(flapping))
        add("cell outages", rng.choice(flapping), 0.02, 0.28)
    return faults


class Soak:
    """One run, with what was measured at the end of each tenth of it."""

    def __init__(self, nodes, absent, retention, start):
        self.nodes, self.struck, self.seconds, self.asked = nodes, Counter(), [], []
        self.memory, self.stores, self.kept = defaultdict(dict), [], 0.0
        self.loads, self.retention = [], retention
        self.plants = [plant for plant in nodes.plants if plant not in absent]
        cells = roster_in_use(nodes.folder(COORDINATOR)).federation.hierarchy.cells
        self.flapping = [min(set(cell.plants) - set(absent)) for cell in cells]
        self._cells = {p: set(cell.plants) - set(absent) for cell in cells for p in cell.plants}
        self._clock = Clock(nodes.root / "clock", start - 1)
        self._relays = {p: Relay(nodes.settings(COORDINATOR)["listen"]) for p in self.flapping}
        for plant in self.plants:
            via = {"coordinator": self._relays[plant].address} if plant in self._relays else {}
            nodes.configure(plant, retention=f"{retention}s", **via)
            self._start(plant)
        nodes.start_coordinator()
        nodes.wait_online(timeout=300)
        self.witness = Witness(nodes, retention, absent)
        self.attendance = Attendance(nodes, self.plants, self._clock, self.witness.expect)

    def step(self, pool, due, faults):
        """Go through one issue time, with its outages around it and its other faults within."""
        outages = [(fault, node) for _, fault, node in faults if fault.endswith("outages")]
        self.struck.update(fault for fault, _ in outages)
        cut = [node for fault, node in outages if fault == "link outages"]
        closed = (self._cells[node] - {node} for fault, node in outages if fault == "cell outages")
        killed = {plant for rest in closed for plant in sorted(rest)[:2]}
        for plant in cut:
            self._relays[plant].down = True
            self._relays[plant].cut()
        for plant in killed:
            self.nodes.kill(plant)
        if headless := any(node == COORDINATOR for _, node in outages):
            self.nodes.kill(COORDINATOR)
        self.attendance.fall_due(due)
        if headless:  # The issue is then made late, and must replace the plants' own.
            self.attendance.wait()
            self.nodes.start_coordinator()
            self.nodes.wait_online(*set(self.plants) - killed - set(cut))
        self.issue(pool, due, [each for each in faults if not each[1].endswith("outages")])
        if cut or killed:
            self.attendance.catch_up()
            for plant in cut:
                self._relays[plant].down = False
            for plant in killed:
                if self.nodes.processes[plant].poll() is not None:
                    self._start(plant)
            self.nodes.wait_online()
        for node, process in self.nodes.processes.items():
            assert process.poll() is None, f"{node} ended by itself"

    def issue(self, pool, due, faults):
        """Ask for the issues of one time together, and strike while they are being made."""
        asked, usual = time.time(), median(self.seconds[-50:] or [0.2])
        answers = [pool.submit(self._ask, *issue) for issue in due]
        for share, fault, node in sorted(faults):
            wait(answers, max(asked + share * usual - time.time(), 0))
            self._strike(fault, node)
        for issue, answer in zip(due, answers, strict=True):
            run = self.witness.see(*issue, answer.result())
            self.asked.append(asked)
            # The deadline starts afresh in a coordinator that resumes an issue.
            resumed = any(node == COORDINATOR for *_, node in faults)
            self.seconds.append(run.seconds if resumed else run.published - asked)
            self.loads.append(psutil.getloadavg()[0])
            about = f"{run.seconds:.1f} s in the coordinator, load {self.loads[-1]:.1f}"
            about += f", faults {faults}, notes {run.notes}"
            self.witness.expect(self.seconds[-1] <= DEADLINE, f"{name_of(run)} was late: {about}")
        self.witness.look()

    def measure(self):
        """Note each process's memory and each store's size."""
        for node, process in self.nodes.processes.items():
            rss = psutil.Process(process.pid).memory_info().rss
            self.memory[node, process.pid][len(self.stores)] = rss / 1e6
        asked, self.kept = np.array(self.asked), self.witness.longest_kept()
        held = np.arange(len(asked)) - np.searchsorted(asked, asked - self.retention)
        busiest = held.max() + 1
        self.stores.append((self.witness.store_bytes(), busiest, asked[-1] - asked[0]))

    def _ask(self, product, at):
        for _ in range(3):  # The command gives up on a coordinator that is slow to start again.
            try:
                return self.nodes.issue(product, iso(at))
            except InputError as error:
                if "is not running" not in str(error):
                    raise
        return self.nodes.issue(product, iso(at))

    def _strike(self, fault, node):
        self.struck[fault] += 1
        if fault == "cuts":
            self._relays[node].cut()
        else:
            self.nodes.kill(node)
            self.nodes.start_coordinator() if node == COORDINATOR else self._start(node)

    def _start(self, plant):
        self.nodes.start_agents(plant, command=self._clock.command)


def report_issues(soak, count):
    witness, seconds = soak.witness, soak.seconds
    drops = sum(len(soak.nodes.logged(p, "connected", level="info")) - 1 for p in soak.flapping)
    print("faults: " + ", ".join(f"{n} {fault}" for fault, n in sorted(soak.struck.items())))
    print(f"the flapping plants came back {drops} times")
    for whose, statuses in (("running plants'", witness.statuses), ("groups'", witness.groups)):
        counts = (f"{statuses[status]} {status}" for status in forecasts.FEDERATED_STATUSES)
        print(f"{whose} issues as published: {', '.join(counts)}")
    had = ", ".join(f"{n} {status}" for status, n in soak.attendance.first_seen.most_common())
    print(f"forecasts at the plants, as first seen: {had}")
    print(f"a plant had none, as its own agent was down, {soak.attendance.excused} times")
    intraday = witness.intraday
    print(f"of {intraday['issues']} intraday issues, {intraday['signalled']} had signals", end=" ")
    print(f"and {intraday['measured']} the last measurement of every cell")
    print(f"issues: {len(seconds)} of {count}, and {witness.read_again} read again later")
    print(f"largest gap to the plants' sum: {witness.worst_gap:.1e} of capacity (target 1e-06)")
    print(f"seconds: median {median(seconds):.2f}, most {max(seconds):.2f} (deadline {DEADLINE})")
    slowest = np.argmax(seconds)
    print(f"the slowest was number {slowest + 1}, at a load of {soak.loads[slowest]:.1f}")
    print(f"load: median {median(soak.loads):.1f}, most {max(soak.loads):.1f}")
    # A federation of stand-ins would pass every other check.
    for plant in soak.plants:
        witness.expect(witness.ok[plant] > count / 2, f"{plant} took no part in most issues")
    most = intraday["issues"] / 2
    witness.expect(intraday["measured"] > most, "most issues lacked the last measurement")
    if soak.asked[-1] - soak.asked[0] < soak.retention:
        witness.expect(intraday["signalled"] > most, "most issues had no signals")


def report_memory(soak, judged):
    print(f"\nRSS in MB by tenths of the run (target: under {MOST_GROWTH_MB} MB of growth)")
    for (node, _), tenths in sorted(soak.memory.items()):
        if len(tenths) >= 6:
            # A process's first tenth is spent loading code and filling caches.
            _, *rss = tenths.values()
            growth = median(rss[-3:]) - min(rss[:2])
            cells = "".join(f"{tenths[k]:7.1f}" if k in tenths else " " * 7 for k in range(10))
            print(f"{node:<12}{cells}{growth:+8.1f}")
            soak.witness.expect(not judged or growth < MOST_GROWTH_MB, f"{node}'s memory grows")


def report_stores(soak, judged):
    retention = soak.retention
    print(f"\nstores in MB, with a retention of {retention} s")
    sizes, busiest, elapsed = zip(*soak.stores, strict=True)
    # Members and holders store more, and those roles move, so no one plant is followed.
    series = {
        COORDINATOR: [size[COORDINATOR] for size in sizes],
        "largest plant": [max(size[plant] for plant in soak.plants) for size in sizes],
    }
    for name, each in series.items():
        print(f"{name:<14}" + "".join(f"{size / 1e6:7.2f}" for size in each))
    print(f"{'issues held':<14}" + "".join(f"{count:7}" for count in busiest))
    print(f"at the end, no store spans more than {soak.kept:.0f} s (target {1.5 * retention:g})")
    soak.witness.expect(soak.kept <= 1.5 * retention, "a store keeps what is past its retention")
    if not judged or elapsed[3] < retention:
        print("The run was too short to judge the stores.")
        return
    # A store holds the issues of one retention, so it is rightly larger when they come faster.
    growth = max(each[-1] / each[3] for each in series.values()) / (busiest[-1] / busiest[3])
    print(f"growth for each issue held, since the fourth tenth: {growth:.2f} times", end=" ")
    print(f"(target {MOST_STORE_GROWTH})")
    soak.witness.expect(growth <= MOST_STORE_GROWTH, "a store keeps growing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--issues", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--guarded", action="store_true")
    parser.add_argument("--absent", action="store_true", help="t plants with seats stay away")
    parser.add_argument("--retention", type=int, metavar="SECONDS")
    options = parser.parse_args()
    retention = options.retention or (DAY if options.guarded else SHORT_RETENTION)
    if (count := options.issues) < 20:
        parser.error("--issues must be 20 or more")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        settings = {"deadline": f"{DEADLINE}s", "retention": f"{retention}s"}
        plants = RUNNING + 2 * options.absent
        nodes, start = deploy(Path(folder), count // 24 + 1, plants, options.guarded, **settings)
        absent = choose_absent(roster_in_use(nodes.folder(COORDINATOR))) if options.absent else []
        print(f"guarded: {options.guarded}, absent: {', '.join(absent) or 'none'}")
        times = range(start, start + count * HOUR, HOUR)
        issues = [
            (p, t) for t in times for p in forecasts.PRODUCTS if p == "intraday" or not t % DAY
        ]
        with nodes, ThreadPoolExecutor(2) as pool:
            soak = Soak(nodes, absent, retention, start)
            faults = plan_faults(count, options.seed, soak.plants, soak.flapping)
            for _, group in groupby(enumerate(issues[:count]), lambda each: each[1][1]):
                numbers, due = zip(*group, strict=True)
                soak.step(pool, due, [fault for n in numbers for fault in faults[n]])
                if 10 * (numbers[-1] + 1) // count > len(soak.stores):
                    soak.measure()
                    print(f"{numbers[-1] + 1} issues, {time.monotonic() - began:.0f} s", flush=True)
            soak.attendance.catch_up()
            soak.witness.finish()
            report_issues(soak, count)
    if not (judged := count >= 500):
        print("\nUnder 500 issues the nodes are still warming up, so growth is not judged.")
    report_memory(soak, judged)
    report_stores(soak, judged)
    print(
        f"\n{len(soak.witness.violations)} violations in {time.monotonic() - began:.0f} s,", end=" "
    )
    print(f"with {sum(os.times()[:4]):.0f} s of CPU")
    sys.exit(bool(soak.witness.violations))


if __name__ == "__main__":
    main()
