"""Which of a record's channels form three-phase sets, by their units, phase fields and names."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from records.record import Analog, Record
from records.units import meaning_of

# Cyrillic А, В and С look like the Latin letters, and are not.
_LATIN = str.maketrans("АВС", "ABC")
_PHASES = {
    spelling: n
    for spellings in ("A B C", "R S T", "L1 L2 L3", "LA LB LC", "1 2 3")
    for n, spelling in enumerate(spellings.split())
}
_IN_FIELD = re.compile(r"(?:PHASE|PH)? ?[IUV]?([ABCRST]|L[123])-?[NGE]?")
# In order of trust: beside the quantity's letter, as in Ia, VBN, UL3 or IAW; then standing alone.
_IN_NAME = (
    re.compile(r"(?<![A-Z])[IUV][ _-]?(L[123ABC]|[ABCRST])(?:-?[NGE]|[W-Z])?(?![A-Z])"),
    re.compile(r"(?<![A-Z0-9])(?:PHS|PHASE|PH)?(L[123]|[ABC])(?:-?[NGE])?(?![A-Z0-9])"),
    re.compile(r"(?<![A-Z0-9])[IUV]([123])(?![A-Z0-9])"),
)
_BETWEEN_PHASES = re.compile(
    r"(?:^|(?<![A-Z])[IUV][ _]?)(?:A-?B|B-?C|C-?A|L[123]-?L?[123])(?![A-Z])"
)
_DERIVED = re.compile(r"(?<![A-Z])(?:MAG|ANG|RMS|BIAS|REST|FREQ)|DIFF")
_REMOTE = re.compile(r"(?<![A-Z])(?:REM(?:OTE)?|FAR)(?![A-Z])|对侧")


class PhaseSet(NamedTuple):
    """`places` are those of A, B and C among the analogue channels, from 0. `name` is A's."""

    quantity: str
    places: tuple[int, ...]
    name: str
    is_remote: bool

    def __str__(self) -> str:
        return f"{'/'.join(str(n + 1) for n in self.places)} ({self.name})"


class _Member(NamedTuple):
    place: int
    phase: int
    stem: str


def phase_sets(record: Record) -> list[PhaseSet]:
    """In the order of the record."""
    found = []
    for quantity in "IV":
        members = [
            _Member(n, *phase)
            for n, channel in enumerate(record.analogs)
            if _quantity(channel) == quantity and (phase := _phase(channel))
        ]
        for three in _grouped(members):
            places = tuple(its.place for its in sorted(three, key=lambda its: its.phase))
            name = record.analogs[places[0]].name
            found.append(PhaseSet(quantity, places, name, bool(_REMOTE.search(name.upper()))))
    return sorted(found, key=lambda its: its.places)


def _quantity(channel: Analog) -> str:
    if channel.unit.strip():
        return meaning_of(channel).quantity
    named = _IN_NAME[0].search(channel.name.upper())
    return "" if not named else "I" if named[0][0] == "I" else "V"


def _phase(channel: Analog) -> tuple[int, str] | None:
    """And the name without it."""
    name, field = (its.upper().translate(_LATIN).strip() for its in (channel.name, channel.phase))
    if _DERIVED.search(name) or _BETWEEN_PHASES.search(name) or _BETWEEN_PHASES.fullmatch(field):
        return None
    named = next(filter(None, (pattern.search(name) for pattern in _IN_NAME)), None)
    stem = name[: named.start(1)] + name[named.end(1) :] if named else ""
    if stated := _IN_FIELD.fullmatch(field):
        return _PHASES[stated[1]], stem
    # I1 and I2 are as often sequence components, but then no I3 completes the set.
    return (_PHASES[named[1]], stem) if named and field not in ("N", "G", "E") else None


def _grouped(members: list[_Member]) -> Iterator[list[_Member]]:
    """Those whose names differ only in the phase; then, of the rest, those that stand together."""
    by_stem: dict[str, list[_Member]] = defaultdict(list)
    for member in members:
        by_stem[member.stem].append(member)
    whole = {stem for stem, its in by_stem.items() if sorted(m.phase for m in its) == [0, 1, 2]}
    yield from (by_stem[stem] for stem in whole)
    three: list[_Member] = []
    for member in (its for its in members if its.stem not in whole):
        # Currents and voltages may alternate.
        goes_on = three and member.place - three[-1].place <= 2
        is_new_phase = all(its.phase != member.phase for its in three)
        three = [*three, member] if goes_on and is_new_phase else [member]
        if len(three) == 3:
            yield three
