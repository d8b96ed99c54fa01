"""Compare column names whatever their case, spacing, accents and language."""

import re
import unicodedata
from functools import lru_cache

BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
SUMMARY = re.compile(
    r"^(#|//)|total|\bsum|gesamt|average|\bavg|mean|mittel|\bm(in|ax)(imum)?\b|somme|suma|count",
    re.IGNORECASE,
)
"""Marks a row that is a comment or a total."""

_TIME = re.compile(
    r"\b(\w*time|\w*stamp|date\w*|dt|ts|t|ds|day|hour|period\w*|interval\w*|mtu|utc|epoch|unix\w*|"
    r"\w*datum|\w*zeit\w*|tag|fecha\w*|hora\w*|data|heure|horodat\w*|ora|tijd\w*|tid\w*|dato|czas|"
    r"aika|issued|start|begin\w*|from|von|year|dd|yyyy|hh|дата|время|日時|时间|日期)\b"
)
# East Asian keyboards type full-width forms of ASCII, which lie at a fixed distance from it.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}


def plain(text: str) -> str:
    """Text with ASCII in place of its full-width forms."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_NARROW))


def fold(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """The words of a name, folded, with single spaces between them."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def squeezed(name: str) -> str:
    """The letters and digits of a name, folded."""
    return words(name).replace(" ", "")


def without_brackets(name: str) -> str:
    """A name without the unit or remark that it has in brackets."""
    return BRACKETS.sub(" ", name).strip()


def names_time(name: str) -> bool:
    """Whether a heading sounds like that of a time column."""
    return len(name) < 80 and "zone" not in words(name) and bool(_TIME.search(words(name)))
