"""The end of a sum by cell: open each cell from the members' answers, and check it.

    The answers       The cell's sum
    agree             is used. If none was spare, a note says that it is unchecked.
    can be corrected  is used if 2t + 1 agree. With fewer, t wrong ones could have misled the
                      correction. Then only a base forecast is used, and it is not reconciled.
    cannot            is thrown away, as is one outside its range (`ranges`).

A cell that is thrown away is like one that was absent, and the other cells go on. Its values are
never summed again, with another committee or without some plant: members are only asked again about
the very same shares.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.monitoring.concerns import some
from sumcast.privacy import field
from sumcast.protocol.checks import Reading, answers_wanted, read_answers
from sumcast.protocol.kinds import Kind
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.client import SumClient, name_of
from sumcast_coordinator.sums.members import answers_to
from sumcast_coordinator.sums.ranges import Range, within
from sumcast_coordinator.sums.relay import senders, topic_of


@dataclass(frozen=True)
class Sum:
    """An opened sum."""

    values: Floats
    """Shape (cells, ...). Zero for a cell that was not opened, or was thrown away."""
    plants: frozenset[str]
    """Those of the other cells."""
    in_doubt: bool
    """Whether one of those was corrected, with too few answers alike to be sure."""


async def open_relay(client: SumClient, relay: pb.Relay, possible: Range) -> Sum | None:
    """The cell sums behind a relay that pass their checks. None if too few members answered."""
    topic = topic_of(relay, client.federation)
    tree = client.federation.hierarchy
    by_cell = tree.by_cell(senders(relay))
    values = np.zeros((len(tree.cells), *topic.shape))
    readings = await _readings(client, relay, topic, sorted(by_cell)) if by_cell else {}
    if readings is None:
        return None
    kept: list[str] = []
    in_doubt = False
    for cell, reading in readings.items():
        about = f"{name_of(topic)} in the cell '{tree.cells[cell].name}'"
        if reading.residues is None or not (reading.sure or topic.kind is Kind.BASE):
            client.fail(f"The answers to a sum of {about} disagreed, so it was not used.")
            continue
        total = topic.decode(reading.residues, cell)
        if not within(total, *possible(cell, by_cell[cell])):
            client.fail(f"A sum of {about} cannot be true, so it was not used.")
            continue
        if not reading.sure:
            in_doubt = True
            client.fail(
                f"The answers to a sum of {about} disagreed. Too few were alike to be sure of the "
                "correction, so the issue was not reconciled."
            )
        elif reading.outvoted:
            client.fail(f"The answers to a sum of {about} disagreed, and were corrected.")
        values[cell] = total
        kept += by_cell[cell]
    return Sum(values, frozenset(kept), in_doubt)


async def _readings(
    client: SumClient, relay: pb.Relay, topic: Topic, cells: list[int]
) -> dict[int, Reading] | None:
    """By cell, since a contributor's bad shares spoil only its own."""
    needed = client.federation.threshold + 1
    committee = topic.message.committee

    def residues(answer: pb.Answer) -> Ints:
        return field.from_bytes(answer.share, (len(cells), *topic.shape))

    def read(answers: Mapping[str, Ints]) -> dict[int, Reading]:
        return {
            cell: read_answers(topic, {member: each[:, k] for member, each in answers.items()})
            for k, cell in enumerate(cells)
        }

    answers = await answers_to(client, relay, residues, needed, answers_wanted(client.federation))
    if answers is None:
        return None
    if len(answers) == needed:
        client.note(f"A sum of {name_of(topic)} is unchecked, as no member's answer was spare.")
    readings = read(answers)
    if all(each.sure and not each.outvoted for each in readings.values()):
        return readings

    # Every member now adds the parcels up itself, which also gets round a deputy that is wrong.
    whole = pb.Relay(combines=relay.combines)
    again = await answers_to(client, whole, residues, needed, len(committee)) or {}
    changed = sorted(m for m in answers.keys() & again.keys() if (answers[m] != again[m]).any())
    if changed and relay.for_deputies:
        client.fail(f"Answers to a sum of {name_of(topic)} changed once deputies were left out.")
    elif changed:  # No other party's fault can cause this.
        client.fail(f"{some(changed)} answered one request in two different ways.")
        client.distrust(changed)
    readings = read(answers | again)
    suspects = [
        each.outvoted if each.residues is not None else answers for each in readings.values()
    ]
    client.distrust(set().union(*suspects))
    return readings
