"""What is wrong with a node's input right now. Notes stay in its log and its store."""

import json
import logging
import re
from collections.abc import Hashable, Iterable

from sumcast.state.store import Store

log = logging.getLogger(__name__)

_SETTING = "input notes"


class InputNotes:
    """The notes of one plant or group, by topic. Any thread may set them."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._topics: dict[Hashable, list[str]] = {}

    def set(self, topic: Hashable, texts: Iterable[str]) -> None:
        """Replace all that is said on a topic. With no texts, it is mended. New ones are logged."""
        # A note whose counts and dates move on with the data is not new.
        before = {_without_numbers(text) for text in self._topics.get(topic, [])}
        self._topics[topic] = [_printable(text) for text in texts]
        for text in self._topics[topic]:
            if _without_numbers(text) not in before:
                log.warning("%s", text, extra={"node": self._node})

    def current(self) -> list[str]:
        """Each note once, after the node's name."""
        texts = (text for topic in list(self._topics.values()) for text in topic)
        return [f"{self._node}: {text}" for text in dict.fromkeys(texts)]


def keep_notes(store: Store, *notes: InputNotes) -> None:
    """Store all of a process's notes, so that `status` can read them from another."""
    current = [text for each in notes for text in each.current()]
    if current != kept_notes(store):
        store.set(_SETTING, json.dumps(current).encode())


def kept_notes(store: Store | None) -> list[str]:
    """The notes as they stood when the node last looked at its input."""
    stored = store.setting(_SETTING) if store else None
    return list(json.loads(stored)) if stored else []


def _without_numbers(text: str) -> str:
    return re.sub(r"\b\d[\d,.TZ]*", "", text)


def _printable(text: str) -> str:
    """A note may quote a user's file, whose control characters would drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
