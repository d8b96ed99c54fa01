"""Backups: a node's folder as one ZIP file, which may be written while the node runs.

A restored store lacks all that its node did after the backup, so a restore leaves a mark in it.
"""

import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath

from sumcast.core.errors import InputError
from sumcast.state.store import STATE, Store

FORMAT = 1
SET_ASIDE = "replaced-"
"""How the folders begin in which a restore keeps what it replaces."""
JOURNALS = ("-wal", "-shm", "-journal")
"""The endings of the files that belong to an SQLite file while it is open."""
_MANIFEST = "sumcast-backup.json"
_FILES = "node"
_SQLITE = b"SQLite format 3\0"

_RESTORED = "restored"


@dataclass(frozen=True)
class Manifest:
    """What a backup is of."""

    role: str
    name: str
    made: int
    running: bool
    """Whether the node ran at that time."""
    format: int = FORMAT


@dataclass(frozen=True)
class Restored:
    """The latest restore of a store."""

    at: int
    """By then the node that the backup was taken of had stopped."""
    backup: int
    """When the backup was made."""
    gates: list[int]
    """The day-ahead gates in the signed federation file that the backup holds."""

    def save(self, store: Store) -> None:
        """Mark the store for good."""
        store.set(_RESTORED, json.dumps(asdict(self)).encode())


def restored(store: Store) -> Restored | None:
    """The mark, if the store has one."""
    found = store.setting(_RESTORED)
    return Restored(**json.loads(found)) if found else None


def write_archive(folder: Path, file: Path, manifest: Manifest) -> None:
    """Replace `file` in one step. It holds keys, so only its owner can read it."""
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=f".{file.name}.") as scratch:
        draft = Path(scratch, "draft")
        draft.touch(mode=0o600)
        with draft.open("wb") as out:
            with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
                zipped.writestr(_MANIFEST, json.dumps(asdict(manifest)))
                for path in _files_in(folder):
                    name = f"{_FILES}/{path.relative_to(folder).as_posix()}"
                    with suppress(FileNotFoundError):  # A delivered file may be taken away.
                        zipped.write(_at_rest(path, Path(scratch, "snapshot")), name)
            out.flush()
            os.fsync(out.fileno())
        draft.replace(file)


def read_manifest(file: Path) -> Manifest:
    """What the backup in `file` is of."""
    with _reading(file) as zipped:
        found = json.loads(zipped.read(_MANIFEST))
        if found["format"] > FORMAT:
            raise InputError(f"{file}: is a backup by a newer Sumcast. Upgrade.")
        return Manifest(
            str(found["role"]), str(found["name"]), int(found["made"]), found["running"]
        )


def extract(file: Path, into: Path) -> None:
    """Write the node's files into an empty folder. Each is checked against its checksum."""
    with _reading(file) as zipped:
        for member in zipped.infolist():
            if member.filename == _MANIFEST:
                continue
            path = into / PurePosixPath(member.filename).relative_to(_FILES)
            if not path.resolve().is_relative_to(into.resolve()):
                raise ValueError("a path leads out of the folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            with zipped.open(member) as source, path.open("wb") as out:
                shutil.copyfileobj(source, out)
                out.flush()
                os.fsync(out.fileno())
            path.chmod(member.external_attr >> 16 & 0o777 | 0o600)


@contextmanager
def _reading(file: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file) as zipped:
            yield zipped
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ):
        raise InputError(f"{file}: is damaged, or is not a Sumcast backup. Use another.") from None


def _files_in(folder: Path) -> Iterator[Path]:
    """All but the lock, journals, hidden files such as drafts, and what a restore set aside."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", SET_ASIDE)) or path.name in ("node.lock", "lost+found"):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _files_in(path)
        elif path.is_file() and not path.name.endswith(JOURNALS):
            yield path


def _at_rest(path: Path, snapshot: Path) -> Path:
    """The file itself or, for a database, a checked copy of one moment."""
    with path.open("rb") as file:
        if file.read(len(_SQLITE)) != _SQLITE and path.name != STATE:
            return path
    snapshot.unlink(missing_ok=True)
    try:
        with (
            closing(sqlite3.connect(path, timeout=30)) as live,
            closing(sqlite3.connect(snapshot)) as copy,
        ):
            live.backup(copy)
            (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise InputError(
            f"{path}: cannot be copied whole ({' '.join(verdict.split())}). "
            "Check the disks, and keep your earlier backups."
        )
    shutil.copymode(path, snapshot)
    return snapshot
