"""Bring a plant up to the signed file in force, with as few bytes as it takes."""

from dataclasses import dataclass

from sumcast.core.recent import Recent
from sumcast.enrolment.roster import Roster
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.abilities import Ability
from sumcast.wire.patch import make_patch

_MOST_FORMER = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class _Former(Stored):
    """A signed file that was replaced. Its span is its number."""

    digest: str
    signed: bytes


class Welcomes:
    """Under one signed file. A plant that holds one of the last before it is sent the changes."""

    def __init__(self, store: Store, roster: Roster, replaced: Roster | None):
        self._roster = roster
        self._former = Shelf(store, "former signed files", _Former.from_record)
        self._patches: Recent[bytes, pb.Welcome] = Recent(_MOST_FORMER)
        self._whole = pb.Welcome(signed_federation=roster.signed)
        if replaced and replaced.serial < roster.serial:
            number = replaced.serial
            self._former.put(
                _Former(
                    first=number, last=number, digest=replaced.digest.hex(), signed=replaced.signed
                )
            )
            for old in self._former.overlapping(0, number - _MOST_FORMER):
                self._former.remove(old.last)

    def answer(self, hello: pb.Hello) -> pb.Welcome:
        """Nothing, a patch or the whole file."""
        if hello.digest == self._roster.digest:
            return pb.Welcome()
        if Ability.PATCH not in hello.abilities:
            return self._whole
        return self._patches.get(hello.digest) or self._patch(hello)

    def _patch(self, hello: pb.Hello) -> pb.Welcome:
        former = self._former.get(hello.serial, hello.serial)
        if former is None or former.digest != hello.digest.hex():
            return self._whole
        patch = pb.Welcome(patch=make_patch(former.signed, self._roster.signed))
        return self._patches.put(hello.digest, min(patch, self._whole, key=pb.Welcome.ByteSize))
