"""`backup` and `restore`, as far as they are the same for an agent and a coordinator."""

import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.enrolment import credentials as files
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.held import roster_in_use
from sumcast.enrolment.roster import Roster
from sumcast.state import archive
from sumcast.state.archive import Restored
from sumcast.state.folder import is_running, lock_folder
from sumcast.state.store import STATE, Store, writing_to

Mend = Callable[[Store, Roster, Restored], list[str]]
"""Makes a restored store safe for its kind of node, and returns what the user should know."""

_COMMANDS = {"plant": "agent", "coordinator": "coordinator"}
_REPLACED = (
    STATE,
    files.TLS_KEY,
    files.SEALING_KEY,
    files.CERTIFICATE,
    files.AUTHORITY_CERTIFICATE,
    "agent.toml",
    "coordinator.toml",
)
"""Any other file that the folder still has, such as data or a signed file, may be the newer."""


def back_up(folder: Path, file: Path, role: str) -> str:
    """Write the folder of a node of this role to `file`, and say so."""
    identity = files.Credentials.load(folder).identity
    _check_role(folder, identity.role, role, "backup")
    if file.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{file}: is in the node's folder, and would be lost with it. Move it.")
    if not file.parent.is_dir():
        raise InputError(f"{file.parent}: is not a folder. Make it first.")
    if file.exists() and not _is_backup_of(file, identity):
        raise InputError(f"{file}: exists, and is not a backup of this node. Choose another name.")
    manifest = archive.Manifest(role, identity.name, int(time.time()), is_running(folder))
    archive.write_archive(folder, file, manifest)
    return f"Wrote {file}. It holds the node's keys, so keep it as safe as {folder}."


def restore(folder: Path, file: Path, role: str, mend: Mend, *, moved: bool) -> str:
    """Put a backup in `folder`, and say what follows. Nothing changes unless the backup is sound.

    `moved` is the user's word that the node has not run since the backup, so that nothing is lost.
    """
    manifest = archive.read_manifest(file)
    _check_role(file, manifest.role, role, "restore")
    if moved and manifest.running:
        raise InputError(
            f"{file}: was made while the node ran, so it may lack something. Leave out --moved, "
            "or stop the node and back it up again."
        )
    _check_place(folder, manifest)
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    with closing(lock_folder(folder)), tempfile.TemporaryDirectory(dir=folder, prefix=".") as name:
        staged = Path(name)
        archive.extract(file, staged)
        roster = roster_in_use(staged)
        lines = [f"Restored {manifest.name!r} in {folder}, as it was at {iso(manifest.made)}."]
        # A new machine's clock may not be set yet.
        day_ahead = roster.federation.day_ahead
        gates = list(day_ahead.gate) if day_ahead else []
        mark = Restored(max(int(time.time()), manifest.made), manifest.made, gates)
        with writing_to(folder), closing(Store(staged)) as store:
            if not moved:
                mark.save(store)
                lines += mend(store, roster, mark)
        lines += _move_in(staged, folder)
    if not moved:
        lines.append(
            f"Its signed federation file is number {roster.serial}. Before you start it, install "
            "any signed file, revocation list or certificate that is newer than the backup."
        )
    return "\n".join([*lines, "Never start the old copy again."])


def _check_role(place: Path, found: str, wanted: str, command: str) -> None:
    if found != wanted:
        cure = f"`sumcast {_COMMANDS[found]} {command}`" if found in _COMMANDS else "another"
        raise InputError(f"{place}: is not that of a {wanted}. Use {cure}.")


def _is_backup_of(file: Path, identity: Identity) -> bool:
    with suppress(InputError):
        earlier = archive.read_manifest(file)
        return (earlier.role, earlier.name) == (identity.role, identity.name)
    return False


def _check_place(folder: Path, manifest: archive.Manifest) -> None:
    """A folder whose certificate is unreadable is just what a restore is for."""
    other = "the authority" if (folder / "ca.key").exists() else None
    with suppress(InputError):
        identity = files.Credentials.load(folder).identity
        if (identity.role, identity.name) != (manifest.role, manifest.name):
            other = repr(identity.name)
    if other:
        raise InputError(
            f"{folder}: is the folder of {other}, and the backup is of {manifest.name!r}. "
            "Choose another folder."
        )


def _move_in(staged: Path, folder: Path) -> list[str]:
    """The store goes first, so that an interrupted restore never leaves keys without it."""
    old = [folder / f"{STATE}{ending}" for ending in ("", *archive.JOURNALS)]
    old += [folder / name for name in _REPLACED[1:] if _differ(staged / name, folder / name)]
    old = [path for path in old if path.exists()]
    lines = []
    if old:
        prefix = f"{archive.SET_ASIDE}{time.strftime('%Y%m%d', time.gmtime())}-"
        aside = Path(tempfile.mkdtemp(dir=folder, prefix=prefix))
        # In reverse, so that the store is the last to leave.
        for path in reversed(old):
            path.rename(aside / path.name)
        names = ", ".join(path.name for path in old if not path.name.endswith(archive.JOURNALS))
        lines.append(f"What was replaced is in {aside}: {names}.")
    for path in [staged / STATE, *sorted(staged.rglob("*"))]:
        target = folder / path.relative_to(staged)
        if path.is_file() and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    return lines


def _differ(new: Path, old: Path) -> bool:
    return new.exists() and old.exists() and new.read_bytes() != old.read_bytes()
