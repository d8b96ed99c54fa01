"""Turn a federation file into ready folders, for when one person holds every key."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import tomli_w
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.config.federation import FederationFile, PlantEntry
from sumcast.config.fields import format_duration
from sumcast.config.plant import Inputs, PlantInputs, is_own_class
from sumcast.core.errors import InputError
from sumcast.core.text import file_name
from sumcast.data.load import files_of
from sumcast.enrolment import credentials
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import make_request, read_request
from sumcast.enrolment.roster import Roster
from sumcast.models.catalogue import check_model
from sumcast.models.own_class import loose_module
from sumcast.privacy.sealing import Sealer
from sumcast.system.files import link_or_copy
from sumcast_agent.config import AGENT_FILE
from sumcast_coordinator.config import COORDINATOR_FILE
from sumcast_harness.parallel import for_each

_LARGE_FILE = 2**15
"""Bytes. A larger signed file is handed out as hard links. It lists every plant and every plant has
it, so copies would grow with the square of the plants."""


def check_runnable(federation: FederationFile, path: Path) -> None:
    """Refuse, before anything is written, a file that nodes could not start from."""
    federation.check_can_federate(path)
    check_inputs(federation, path)


def check_inputs(federation: FederationFile, path: Path) -> None:
    """Refuse a model or a data file that is not there."""
    nodes: dict[str, Inputs] = {f"plants[{plant.id!r}]": plant for plant in federation.plants}
    nodes |= {f"groups.{name}": group for name, group in federation.groups.items()}
    for key, node in nodes.items():
        sources = [node.power, *node.forecast, *node.weather]
        if isinstance(node, PlantEntry):
            sources.append(node.availability)
            if node.power is None:
                raise InputError(f"{path}: {key} has no power key. Name its measurements' file.")
        try:
            model_path = node.model_path if isinstance(node, PlantEntry) else None
            check_model(node.model, node.model_options, model_path)
            for source in filter(None, sources):
                if not source.remote:
                    files_of(source)
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from None


@dataclass(frozen=True)
class Nodes:
    """The folders of the authority, the coordinator and each plant."""

    federation: FederationFile
    root: Path

    @property
    def authority(self) -> Path:
        """The authority's folder."""
        return self.root / "ca"

    @property
    def coordinator(self) -> Path:
        """The coordinator's folder."""
        return self.root / "coordinator"

    @cached_property
    def plants(self) -> dict[str, Path]:
        """Each plant's folder."""
        return {plant: self.root / file_name(plant) for plant in self.federation.hierarchy.plants}

    def enrol(self, *, sync: bool = True) -> Authority:
        """Make every key, approve every request and hand out the signed federation file.

        Without `sync` no key waits for the disk, which is enough for a simulation.
        """
        authority = Authority.create(self.authority, self.federation.name)
        identities = {self.coordinator: Identity("coordinator", "coordinator")}
        identities |= {folder: Identity("plant", plant) for plant, folder in self.plants.items()}
        requests = for_each(partial(_request, sync), list(identities.items()))
        certificates = authority.approve(map(read_request, requests))
        signed = authority.sign(self.federation.public())
        root = credentials.certificate_pem(authority.certificate)
        for folder, certificate in zip(identities, certificates, strict=True):
            (folder / credentials.CERTIFICATE).write_bytes(credentials.certificate_pem(certificate))
            (folder / credentials.AUTHORITY_CERTIFICATE).write_bytes(root)
        _hand_out(signed, [folder / credentials.SIGNED_FEDERATION for folder in identities])
        return authority

    def sealer(self, plant: str, roster: Roster) -> Sealer:
        """Seals and opens shares as this plant, with the key in its folder."""
        key = credentials.read_key(self.plants[plant] / credentials.SEALING_KEY, X25519PrivateKey)
        return Sealer(roster.realm, plant, key, roster.keys)

    def packs(self, count: int) -> list[list[Path]]:
        """The plants' folders, dealt out in turn to at most `count` processes."""
        folders = list(self.plants.values())
        return [folders[start::count] for start in range(min(count, len(folders)))]

    def configure_coordinator(self, **settings: Any) -> None:
        """Write `coordinator.toml`, with the groups' private settings."""
        groups = {name: _private(group, Inputs) for name, group in self.federation.groups.items()}
        refit = format_duration(self.federation.backtest.refit)
        table = {"refit": refit, **settings, "groups": {k: v for k, v in groups.items() if v}}
        (self.coordinator / COORDINATOR_FILE).write_bytes(tomli_w.dumps(table).encode())

    def configure_agents(self, address: str, *, guarded: bool = False, **settings: Any) -> None:
        """Write each `agent.toml`. Unless a plant has its own policy, it accepts the federation.

        With `guarded`, it accepts no later one that is not guarded.
        """
        policy: dict[str, Any] = {"guarded": True} if guarded else {}
        if intraday := self.federation.intraday:
            if intraday.dither is not None:
                policy["dither"] = intraday.dither
            policy["per_horizon_signals"] = intraday.signals == "per-horizon"
        folders = self.plants
        for plant in self.federation.plants:
            table = {"id": plant.id, "coordinator": address, **settings}
            table |= _private(plant, PlantInputs)
            # An agent's process does not search all the folders that this one does.
            if is_own_class(plant.model) and (module := loose_module(plant.model)):
                table["model_path"] = str(module.parent)
            table["policy"] = policy | plant.policy.model_dump(mode="json", exclude_unset=True)
            (folders[plant.id] / AGENT_FILE).write_bytes(tomli_w.dumps(table).encode())


def _request(sync: bool, node: tuple[Path, Identity]) -> Path:
    return make_request(*node, sync=sync)


def _hand_out(signed: bytes, paths: Sequence[Path]) -> None:
    """Put the signed file at each of the paths."""
    first, *others = paths
    first.write_bytes(signed)
    for path in others:
        (link_or_copy if len(signed) > _LARGE_FILE else shutil.copy)(first, path)


def _private(entry: Inputs, keys: type[Inputs]) -> dict[str, Any]:
    return entry.model_dump(mode="json", include=set(keys.model_fields), exclude_defaults=True)
