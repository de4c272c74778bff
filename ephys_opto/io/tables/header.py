"""Which column is which field, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from ephys_opto.errors import InputError
from ephys_opto.io.tables.types import ColumnNames, Field


def _spelled(*groups: tuple[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in groups for word in words.split()}


_SECONDS = _spelled(
    ("s sec secs second seconds", 1),
    ("ms msec msecs millisecond milliseconds", 1e-3),
    ("us usec microsecond microseconds", 1e-6),
    ("min minutes", 60),
)
_PERCENT = _spelled(("percent pct", 1))

#: By the unit that ends a field's name, the factor from each unit that a file may use.
UNITS: dict[str, dict[str, float]] = {
    "s": _SECONDS,
    "ms": {word: factor * 1e3 for word, factor in _SECONDS.items()},
    "hz": _spelled(("hz hertz", 1), ("khz kilohertz", 1e3)),
    "db": _spelled(("db dbspl", 1)),
    "mw": _spelled(("mw", 1), ("uw", 1e-3), ("w", 1e3)),
    "um": _spelled(("um micron microns", 1), ("mm", 1e3)),
    "oct": _spelled(("oct octave octaves", 1)),
    "percent": _PERCENT,
    "pct": _PERCENT,
}


def words(text: str) -> list[str]:
    """The words of a name, whatever its case and punctuation."""
    text = unicodedata.normalize("NFKC", text[:200]).replace("μ", "u").replace("%", " percent ")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())


def squeeze(text: str) -> str:
    """A name with its case and punctuation taken out."""
    return "".join(words(text))


def split_unit(field: Field) -> tuple[str, dict[str, float]]:
    """A field's name without its unit, and the units that it may come in."""
    stem, _, unit = field.name.rpartition("_")
    return (stem, UNITS[unit]) if stem and unit in UNITS and field.kind == "number" else (field.name, {})


@dataclass(frozen=True)
class Match:
    """A column that holds a field."""

    field: Field
    #: To the field's unit; None if the column's name has no unit although the field has.
    factor: float | None
    #: Of several columns for one field, the lowest is taken.
    rank: int


class Matcher:
    """Recognises the fields among column names."""

    def __init__(self, path: Path, fields: Sequence[Field], names: ColumnNames) -> None:
        self.path, self.fields = path, fields
        self._known: dict[str, Match] = {}
        self._stems: dict[str, Field] = {}
        for field in fields:
            stem, units = split_unit(field)
            for alias, name in enumerate(map(squeeze, (stem, *field.aliases))):
                self._stems.setdefault(name, field)
                self._add(name, Match(field, None, 4) if units else Match(field, 1, 3 if alias else 1))
                for unit, factor in units.items():
                    match = Match(field, factor, 3 if alias else 1 if factor == 1 else 2)
                    self._add(name + unit, match)
                    self._add(f"{name}in{unit}", match)
        self._own: dict[str, Match] = {}
        #: The fields that the lab has its own name for.
        self.mapped: dict[Field, str] = {}
        for ours, theirs in names.items():
            if found := self._standard(ours):
                for name in [theirs] if isinstance(theirs, str) else theirs:
                    self._own[squeeze(name) or name] = Match(found.field, found.factor, 0)
                    self.mapped.setdefault(found.field, name)

    def _add(self, name: str, match: Match) -> None:
        if name not in self._known or match.rank < self._known[name].rank:
            self._known[name] = match

    def _standard(self, name: str) -> Match | None:
        parts = words(name)
        joined = "".join(parts)
        match = self._known.get(joined)
        if joined.endswith("s") and parts[-1] != "s" and joined[:-1] in self._stems:
            return self._known[joined[:-1]]  # "onsets" is a plural, not seconds
        return match

    def match(self, name: object) -> Match | None:
        """The field that a column's name stands for."""
        if not isinstance(name, str):
            return None
        found = self._own.get(squeeze(name) or name) or self._standard(name)
        # A remark, as in "Laser (on/off)", can be passed over unless it may be an unknown unit.
        if (
            not found
            and (plain := self._standard(re.split(r"[(\[]", name)[0]))
            and plain.field.kind != "number"
        ):
            return Match(plain.field, 1, 4)
        return found

    def score(self, names: Sequence[object]) -> int:
        """How many of the fields are among `names`."""
        return len({match.field.name for name in names if (match := self.match(name))})

    def assign(self, header: Sequence[str]) -> dict[int, Match]:
        """By position, the one column for each field that is present, in the order of the fields."""
        matches = [(position, match) for position, name in enumerate(header) if (match := self.match(name))]
        chosen: dict[int, Match] = {}
        for field in self.fields:
            found = sorted(
                (pair for pair in matches if pair[1].field == field), key=lambda pair: pair[1].rank
            )
            if len(found) > 1 and found[0][1].rank == found[1][1].rank:
                first, second = (f"`{header[position]}` (column {position + 1})" for position, _ in found[:2])
                raise InputError(
                    self.path, f"both {first} and {second} could be {field.name}", "Rename one of them"
                )
            chosen.update(found[:1])
        return chosen

    def likeness(self, field: Field, others: Sequence[str]) -> str | None:
        """The column among `others` that may be a misspelt `field`, or that field in an unknown unit."""
        stem, units = split_unit(field)
        by_name = {squeeze(name): name for name in others}
        if close := get_close_matches(squeeze(field.name), by_name, n=1, cutoff=0.85):
            return by_name[close[0]]
        return next((name for name in others if units and words(name)[:1] == [stem]), None)
