"""The plant's own daily keys: made at random, kept in one small file each, and erased on time.

They derive from nothing, so nothing that stays in the folder can bring one back. They are not in
the store, as SQLite leaves copies of what it deletes in its journal and its free pages.
"""

import os
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.errors import InputError
from sumcast.enrolment.daily_keys import live_days

DAILY_KEYS = ".daily-keys"
"""The folder is hidden, so that no backup holds it. Each file is named for its day since 1970."""
_KEY_BYTES = 32


class OwnKeys:
    """The private keys of yesterday, today and tomorrow."""

    def __init__(self, folder: Path):
        self._folder = folder / DAILY_KEYS
        self.by_day: dict[int, X25519PrivateKey] = {}
        self.rotate()

    def rotate(self) -> None:
        """Erase the keys of all other days, and make those that are missing."""
        days = live_days()
        if list(self.by_day) == list(days):
            return
        self.by_day = {day: key for day, key in self.by_day.items() if day in days}
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            # Erasing goes first, so that a disk with no room for a new key does not prevent it.
            for path in self._folder.iterdir():
                if path.name not in map(str, days):
                    _erase(path)
            self.by_day = {day: _read_or_make(self._folder / str(day)) for day in days}
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot be written ({error.strerror}). "
                "Free some disk space, or check its permissions."
            ) from None


def _read_or_make(path: Path) -> X25519PrivateKey:
    """A file that a crash cut short was never announced, so a new key can take its place."""
    if not path.exists() or path.stat().st_size != _KEY_BYTES:
        path.touch(mode=0o600)
        _overwrite(path, X25519PrivateKey.generate().private_bytes_raw())
    return X25519PrivateKey.from_private_bytes(path.read_bytes())


def _erase(path: Path) -> None:
    """Removing a file only frees its blocks, so its bytes are first overwritten where they lie."""
    if path.is_file() and not path.is_symlink():
        # One byte more than a key, so that a crash just here leaves nothing that passes for one.
        _overwrite(path, bytes(_KEY_BYTES + 1))
        path.unlink()


def _overwrite(path: Path, content: bytes) -> None:
    with path.open("r+b") as file:
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())
