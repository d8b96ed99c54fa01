"""Wrap a node's process so that something goes wrong at an exact step.

A test arms a node by writing `TRAP` in its folder. Agents also list in `WITNESS` the shares,
confirmations and answers that they make, so that tests check the rules without trusting the stores.

A step is named for its request, as "base shares", "base confirm" or "signal answer". A sum of one
interval is the "last count" or the "last measurement". A step's moments are:

    agent        asked    the request has arrived
                 stored   the reply is made and its claim is on disk, but it has not left
                 sent     it has left
    coordinator  asking   whatever precedes the requests is stored, and none has left
                 heard    the replies are in, and nothing is stored
    both         "forecasts" has the moment `writing`, inside the transaction that stores them,
                 and "store" has `opening` and `open`, as the node starts
"""

import ctypes
import json
import os
import resource
import signal
import time
from collections import Counter
from contextlib import suppress
from copy import copy
from pathlib import Path

import numpy as np

from sumcast.enrolment.roster import Roster
from sumcast.forecast.pipeline import Pipeline
from sumcast.privacy.sealing import Sealer
from sumcast.protocol.kinds import Kind
from sumcast.state.forecasts import Forecasts
from sumcast.state.store import Store
from sumcast_agent.egress.agent import Agent
from sumcast_agent.egress.requests import Requests
from sumcast_agent.transport import connection
from sumcast_coordinator import coordinator
from sumcast_coordinator.transport.switchboard import Switchboard
from tests.support import lies

TRAP, SPRUNG, WITNESS = "trap.json", "trap.sprung", "witness.jsonl"
CLOCK, FIT_SECONDS = "FAULTS_CLOCK_OFFSET", "FAULTS_FIT_SECONDS"
SIGNALS = "signals.jsonl"
GRACE = "FAULTS_GRACE_SECONDS"
AWAY = "away"
"""A plant whose name starts so is first in line for a seat, and never comes."""
BY_ALPHABET = property(lambda roster: roster.federation.hierarchy.plants)
"""A seating by which a test knows which plants are members and which are holders."""


def arm(folder, step, moment, action="kill", *, skip=0, again=False):
    """Do one of `ACTIONS` at that moment, after letting it pass `skip` times."""
    (folder / SPRUNG).unlink(missing_ok=True)
    trap = {"at": [step, moment], "action": action, "skip": skip, "again": again}
    (folder / "trap.draft").write_text(json.dumps(trap))
    (folder / "trap.draft").replace(folder / TRAP)


def _alter_seals(reply, places=slice(None)):
    for place in range(len(reply.shares.sealed))[places]:
        sealed = reply.shares.sealed[place]
        reply.shares.sealed[place] = sealed[:-1] + bytes([sealed[-1] ^ 1])


_first = []


def _replay(reply):
    """Send the first shares again in every later round."""
    if not _first:
        _first.append(reply.SerializeToString())
    reply.ParseFromString(_first[0])


def _as_another(jobs):
    """The same plant, sealing in the name of p3. It has only its own key to do that with."""
    jobs = copy(jobs)
    own = jobs._sealer
    jobs._sealer = Sealer(own._federation, "p3", own._key, own._roster)
    return jobs


def _fill(reply, value):
    for array in reply.solved.arrays.values():
        array.data = np.full(len(array.data) // 8, value).tobytes()


def _invent_answer(reply):
    rng = np.random.default_rng(list(reply.answer.share))  # So each member invents another.
    residues = rng.integers(10**6, size=(len(reply.answer.share) // 8, 3))
    reply.answer.share = (residues << [0, 20, 40]).sum(axis=1).astype("<i8").tobytes()


def _alter_tags(reply):
    for member, tag in list(reply.confirmation.tags.items()):
        reply.confirmation.tags[member] = tag[:-1] + bytes([tag[-1] ^ 1])


ACTIONS = {
    "kill": lambda _: os.kill(os.getpid(), signal.SIGKILL),
    "freeze": lambda _: os.kill(os.getpid(), signal.SIGSTOP),
    "fill the disk": lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (0, -1)),
    "leave room for the log": lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, -1)),
    "alter every seal": _alter_seals,
    "alter one seal": lambda reply: _alter_seals(reply, slice(1)),
    "alter two seals": lambda reply: _alter_seals(reply, slice(2)),
    "speak as another": lambda _: None,  # See `_as_another`.
    "replay": _replay,
    "drop a share": lambda reply: reply.shares.sealed.pop(),
    "drop the tags": lambda reply: reply.confirmation.tags.clear(),
    "alter the tags": _alter_tags,
    "send the wrong kind": lambda reply: reply.done.SetInParent(),
    "leave the field": lambda r: setattr(r.answer, "share", b"\xff" * len(r.answer.share)),
    "invent an answer": _invent_answer,
    "send nan": lambda reply: _fill(reply, np.nan),
    "send infinity": lambda reply: _fill(reply, np.inf),
    # These are for the moment `asked`.
    **{lie: lambda _, lie=lie: lies.telling.set(lie) for lie in lies.LIES},
}


_NOUNS = {"share": "shares", "confirm": "confirm", "combine": "answer", "deliver": "delivery"}


class _Traps:
    def __init__(self):
        self.folder, self._passed, self._final = None, Counter(), set()

    def step(self, request):
        body = request.WhichOneof("body")
        if body not in _NOUNS:
            return body
        topic = getattr(request, body).topic
        if request.share.HasField("final_prices"):
            self._final.add((topic.attempt, topic.round))
        kind = "final" if (topic.attempt, topic.round) in self._final else Kind(topic.kind).label
        if kind in ("count", "measurement") and topic.first == topic.last:
            kind = f"last {kind}"
        return f"{kind} {_NOUNS[body]}"

    def trap(self, folder, step, moment):
        with suppress(FileNotFoundError):
            trap = json.loads((folder / TRAP).read_text())
            if trap["at"] == [step, moment]:
                return trap
        return {}

    def reach(self, folder, step, moment, reply=None):
        if not (trap := self.trap(folder, step, moment)):
            return
        self._passed[folder] += 1
        if self._passed[folder] > trap["skip"]:
            if trap["again"]:
                (folder / SPRUNG).touch()
            else:
                (folder / TRAP).replace(folder / SPRUNG)
                self._passed[folder] = 0
            ACTIONS[trap["action"]](reply)


def _witness(folder, request, reply):
    topic = getattr(request, request.WhichOneof("body")).topic
    parcels = [*request.confirm.parcels, *request.combine.parcels]
    entry = {
        "plant": folder.name,
        "kind": Kind(topic.kind).label,
        "product": topic.product,
        "span": [topic.first, topic.last],
        "committee": list(topic.committee),
        "senders": sorted(parcel.sender for parcel in parcels),
        "confirms": reply.HasField("confirmation"),
        "opens": bool(reply.answer.share or reply.answer.sealed),
        "size": request.ByteSize(),
    }
    _append(folder / WITNESS, entry)


def _append(path, entry):
    with suppress(OSError), path.open("a") as file:  # A full disk sends nothing.
        file.write(json.dumps(entry) + "\n")


def install():
    """Patch this process."""
    traps, folders = _Traps(), {}
    open_store, save, publish = Store.__init__, Forecasts.save, coordinator.publish
    agent_answer, job_answer, exchange = Agent._answer, Requests.answer, Switchboard.exchange

    def opening_store(self, folder, **options):
        traps.folder = Path(folder)
        traps.reach(traps.folder, "store", "opening")
        open_store(self, folder, **options)
        traps.reach(traps.folder, "store", "open")

    def saving(self, store, *kind):
        save(self, store, *kind)
        traps.reach(store.path.parent, "forecasts", "writing")

    async def answering(self, channel, request):
        folders[id(request)], step = self.folder, traps.step(request)
        traps.reach(self.folder, step, "asked")
        await agent_answer(self, channel, request)
        traps.reach(self.folder, step, "sent")

    async def working(self, request):
        folder, step = folders.pop(id(request)), traps.step(request)
        reply = await job_answer(self, request)
        if reply.WhichOneof("body") in ("shares", "confirmation", "answer"):
            _witness(folder, request, reply)
        if step == "signal delivery":
            _append(folder / SIGNALS, [request.deliver.topic.first, request.deliver.topic.last])
        if traps.trap(folder, step, "stored").get("action") == "speak as another":
            reply = await job_answer(_as_another(self), request)
        traps.reach(folder, step, "stored", reply)
        return reply

    async def exchanging(self, requests, *arguments, **options):
        step = next(map(traps.step, requests.values()), None)
        traps.reach(traps.folder, step, "asking")
        result = await exchange(self, requests, *arguments, **options)
        traps.reach(traps.folder, step, "heard")
        return result

    async def publishing(*arguments):
        traps.reach(traps.folder, "publish", "before")
        run = await publish(*arguments)
        traps.reach(traps.folder, "publish", "after")
        return run

    Store.__init__, Forecasts.save, coordinator.publish = opening_store, saving, publishing
    Agent._answer, Requests.answer, Switchboard.exchange = answering, working, exchanging
    # Tests restart nodes far more often than life does, so back-off would be most of their time.
    connection._SHORTEST_PAUSE, connection._LONGEST_PAUSE = 0.1, 0.4
    coordinator._GRACE_SECONDS = int(os.environ.get(GRACE, coordinator._GRACE_SECONDS))
    # Nor does each start wait out that grace for plants that never come.
    gather = Switchboard.gather
    Switchboard.gather = lambda board, plants, timeout: gather(
        board, [plant for plant in plants if not plant.startswith(AWAY)], timeout
    )
    Roster.seating = BY_ALPHABET
    lies.install()
    if offset := float(os.environ.get(CLOCK, 0)):
        now = time.time
        time.time = lambda: now() + offset
    if seconds := int(os.environ.get(FIT_SECONDS, 0)):
        fit = Pipeline.fit

        def slow_fit(*arguments):
            ctypes.PyDLL(None).sleep(seconds)  # Like a solver in C that keeps Python's lock.
            return fit(*arguments)

        Pipeline.fit = slow_fit
