"""What a header says, judged by its words. The words, roles and platforms are data, in the two TOML files."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

from jrp_buyer.tables.text import Cell, as_text, key


def _load(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))


_VOCABULARY = _load("vocabulary.toml")
_MEANING = {
    dialect: {word: meaning for meaning, words in section.items() for word in words.split()}
    for dialect, section in {"": _VOCABULARY["words"], **_VOCABULARY["dialects"]}.items()
}
_SIGNS = str.maketrans({"#": " number ", "%": " percent ", **dict.fromkeys("$€£¥₹", " money ")})
_SHORT_PARTS = {"id", "no", "nr", "at", "on", "of", "in"}  # other words of two letters are found inside too many
_LONGEST = 80  # characters in a header that is worth reading
UNKNOWN = "?"
TABLES: dict[str, list[str]] = _VOCABULARY["tables"]
VALUES = {kind: tuple(words.split()) for kind, words in _VOCABULARY["values"].items()}


@lru_cache(maxsize=2**16)
def meanings(header: Cell, dialect: str = "") -> frozenset[str]:
    """The meanings of a header's words, however they are joined. ``UNKNOWN`` stands for all other words.

    >>> [sorted(meanings(header)) for header in ("QtyOnHand", "ARTIKELNUMMER", "Sales ($)", "Stock Leeds")]
    [['onhand', 'quantity'], ['code', 'item'], ['money', 'sales'], ['?', 'stock']]
    >>> sorted(meanings("Qty delivered")), sorted(meanings("Qty delivered", "purchasing"))
    (['quantity', 'shipped'], ['quantity', 'received'])
    """
    text = unicodedata.normalize("NFKD", as_text(header)[:_LONGEST]).translate(_SIGNS)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub("[\u0300-\u036f]|\\(s\\)", "", text))
    words = re.findall(r"[^\W\d_]+|\d+", text.casefold())
    words = [part for word in words for part in _parts(word, dialect) or [word]]
    found = set()
    while words:
        length = next((n for n in (3, 2) if len(words) >= n and _meaning("".join(words[:n]), dialect)), 1)  # "on hand"
        found.add(_meaning("".join(words[:length]), dialect) or UNKNOWN)
        words = words[length:]
    return frozenset(found - {"filler"})


def _meaning(word: str, dialect: str) -> str | None:
    known = _MEANING[dialect]
    found = known.get(word) or (known.get(word.removesuffix("s")) if len(word) > 3 else None)
    return found or (_meaning(word, "") if dialect else None)


@lru_cache(maxsize=2**16)
def _parts(word: str, dialect: str) -> tuple[str, ...]:
    """The known words that were run together to make this one, if any were."""
    if _meaning(word, dialect):
        return (word,)
    for cut in range(len(word) - 2, 1, -1):
        head, tail = word[:cut], word[cut:]
        parts = (head, *_parts(tail, dialect)) if _meaning(head, dialect) else ()
        if len(parts) > 1 and all(len(part) > 2 or part in _SHORT_PARTS for part in parts):
            return parts
    return ()


class Grade(IntEnum):
    """The evidence that a column has a role, the strongest first."""

    CHOSEN = 0
    PLATFORM = 1
    USUAL = 2
    NAMED = 3
    GUESSED = 4
    CONTENTS = 5
    DOUBTFUL = 6


@dataclass(frozen=True)
class Role:
    """How to know a column. vocabulary.toml explains the fields."""

    name: str
    usual: Sequence[str] = ()
    weak: Sequence[str] = ()
    names: Sequence[str] = ()
    guesses: Sequence[str] | None = None
    doubtful: Sequence[str] = ()
    near: Sequence[str] = ()
    also: str = ""
    holds: str = "anything"
    advice: str = ""
    dialect: str = ""

    @cached_property
    def _spellings(self) -> list[str]:
        return [key(spelling) for spelling in self.usual or [self.name]]

    @cached_property
    def _sets(self) -> list[tuple[Grade, int, frozenset[str], frozenset[str]]]:
        """Each set of meanings with its grade and rank, and with all that may stand in a header that has it."""
        lists = {Grade.NAMED: self.names, Grade.GUESSED: self.guesses or (), Grade.DOUBTFUL: self.doubtful}
        return [
            (grade, rank, frozenset(wanted.split()), frozenset([*wanted.split(), *self.also.split()]))
            for grade, ranks in lists.items()
            for rank, equals in enumerate(ranks)
            for wanted in equals.split("|")
        ]

    def match(self, header: Cell) -> tuple[Grade, int] | None:
        """How well a header names this role: a grade, and a rank within it."""
        if not isinstance(header, str):
            return None
        said = meanings(header, self.dialect)
        if said == {UNKNOWN} and key(header) not in self._spellings:  # as for most items of a wide table
            return None
        if key(header) in self._spellings and not (self.holds == "quantities" and said & {"money", "percent"}):
            return Grade.USUAL, self._spellings.index(key(header))
        found = []
        for grade, rank, wanted, allowed in self._sets:
            if wanted <= said <= allowed:
                found.append((grade, rank))
            elif wanted <= said and said - allowed == {UNKNOWN} and grade != Grade.GUESSED:
                found.append((Grade.DOUBTFUL if self.guesses is None else max(grade, Grade.GUESSED), rank))
        return min(found, default=None)

    def is_misspelt(self, header: Cell) -> bool:
        return bool(get_close_matches(key(header), [key(self.name)], cutoff=0.9))

    def is_near(self, header: Cell) -> bool:
        """Whether a header looks like a misspelling of this role's name, or like the same thing in another unit."""
        bare = key(re.sub(r"[(\[].*", "", as_text(header)))
        return (
            bare in map(key, (self.name, *self.near))
            or ("_" in self.name and key(self.name) in key(header))
            or bool(get_close_matches(bare, [key(self.name)], cutoff=0.8))
        )


@cache
def role(name: str) -> Role:
    entry = dict(_VOCABULARY["roles"][name])
    like = _VOCABULARY["roles"].get(entry.pop("like", ""), {})
    return Role(name, **(like | entry))


@dataclass(frozen=True)
class Platform:
    """One program's exports. platforms.toml explains the fields."""

    name: str = ""
    signs: Sequence[str] = ()
    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unread: Sequence[str] = ()


_PLATFORMS = [Platform(name, **entry) for name, entry in _load("platforms.toml").items()]


def spelling(header: Cell) -> str:
    """``key``, but ``Item #`` is not ``Item``."""
    return key(as_text(header).translate(_SIGNS))


def platform_of(header: Iterable[Cell]) -> Platform:
    """The platform with the most signs in this header, or a nameless one."""
    present = set(map(spelling, header))
    signs = [len(present.intersection(map(spelling, platform.signs))) for platform in _PLATFORMS]
    return _PLATFORMS[signs.index(max(signs))] if max(signs) >= 2 else Platform()
