"""What the readers tell the user, beside their result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Findings:
    """Sentences of three kinds, in the order in which a user should meet them."""

    warnings: list[str] = field(default_factory=list)
    """What may make the answer wrong. A clean file gives none."""
    understood: list[str] = field(default_factory=list)
    """What each table was taken to say."""
    notes: list[str] = field(default_factory=list)
    """Routine decisions."""

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(self.warnings + other.warnings, self.understood + other.understood, self.notes + other.notes)

    def labelled(self) -> dict[str, str]:
        """Each sentence once, with the word for its kind."""
        kinds: dict[str, str] = {}
        for kind, sentences in ("warning", self.warnings), ("read", self.understood), ("note", self.notes):
            for sentence in sentences:
                kinds.setdefault(sentence, kind)
        return kinds

    def distinct_warnings(self) -> list[str]:
        return list(dict.fromkeys(self.warnings))

    def other_sentences(self) -> list[str]:
        """What was understood, and then the notes, each once."""
        return [sentence for sentence, kind in self.labelled().items() if kind != "warning"]

    def as_attrs(self) -> dict[Any, Any]:
        """For a DataFrame. Its notes start with the warnings, so that a program that shows only notes misses none."""
        kinds = {"warnings": self.warnings, "understood": self.understood, "notes": self.warnings + self.notes}
        return {kind: tuple(dict.fromkeys(sentences)) for kind, sentences in kinds.items()}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "Findings":
        warnings = list(attrs.get("warnings", ()))
        notes = [note for note in attrs.get("notes", ()) if note not in warnings]
        return cls(warnings, list(attrs.get("understood", ())), notes)
