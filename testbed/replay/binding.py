"""Finding the channels of a record whose names are not the station's."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import permutations
from typing import NamedTuple

import numpy as np

from compiled.struct import Floats
from records.phase_sets import PhaseSet, phase_sets
from records.record import Record, RecordError
from records.units import meaning_of

_MOST_SAMPLES = 200_000
# Beside the strongest set, a spare input carries only noise.
_SPARE_SHARE = 0.002
_SAME_SHARE, _NOTHING = 0.03, 1e-5
_MOST_LISTED, _MOST_SUMMED = 12, 4


class Choice(NamedTuple):
    """`rivals` are the other sets that could be meant."""

    best: PhaseSet
    rivals: list[PhaseSet]


def table_of(record: Record, three: PhaseSet, count: int = _MOST_SAMPLES) -> Floats:
    """The first samples in primary units, one row a phase."""
    channels = [record.analogs[n] for n in three.places]
    return np.array([its.values[:count] * meaning_of(its).factor for its in channels])


def _size(table: Floats) -> float:
    return float(np.nan_to_num(table).std(axis=1).max())


def choose(
    record: Record, sets: Sequence[PhaseSet], quantity: str, beside: str = ""
) -> Choice | None:
    """The set of that quantity at the recorder's own end; of several, the one that sees most.

    `beside` is the name of the currents that a set of voltages should go with.
    """
    tables = {
        its: table_of(record, its) for its in sets if its.quantity == quantity and not its.is_remote
    }
    strongest = max(map(_size, tables.values()), default=0)
    live = [its for its, table in tables.items() if _size(table) >= _SPARE_SHARE * strongest]
    if not live:
        return None
    if quantity == "V":
        # The likest name; of equals, the first.
        best = max(live, key=lambda its: round(SequenceMatcher(None, its.name, beside).ratio(), 1))
        apart = _SAME_SHARE * strongest
        return Choice(best, [its for its in live if _size(tables[its] - tables[best]) > apart])
    # With two breakers, the line's current is recorded beside the two that it is the sum of.
    for total, first, second in permutations(tables, 3) if len(tables) <= _MOST_SUMMED else ():
        rest = _size(tables[total] - tables[first] - tables[second])
        if rest < _SAME_SHARE * _size(tables[total]) and set(live) <= {total, first, second}:
            return Choice(total, [])
    # A simulator also records the fault's own branch, which carries nothing before.
    loaded = [its for its in live if _size(tables[its][:, :100]) > _NOTHING * strongest] or live
    best = max(loaded, key=lambda its: np.nanmax(abs(tables[its]), initial=0))
    return Choice(best, [its for its in live if its != best])


def found_sources(
    record: Record, file: str, groups: Sequence[str], home: str, taken: dict[str, list[int]]
) -> dict[str, str]:
    """Channel numbers for the inputs that the user's --map, in `taken`, has left.

    `groups` are the inputs' names without the phase, as M_I. `home` is the recorder's end. Raises
    RecordError, with the likeliest --map, if nothing is taken and the record leaves a doubt.
    """
    used = {n for places in taken.values() for n in places}
    sets = [its for its in phase_sets(record) if used.isdisjoint(its.places)]
    free = [group for group in groups if not any(label.startswith(group) for label in taken)]
    own = [group for group in groups if group.startswith(home) or group[0] not in "MN"]
    is_one_circuit = sum(group.endswith("I") for group in own) == 1
    beside = next((record.analogs[n].name for n in sorted(used)), "")
    chosen: dict[str, Choice] = {}
    for group in sorted((its for its in own if its in free), key=lambda its: its[-1]):
        left = [its for its in sets if all(its != other.best for other in chosen.values())]
        if choice := choose(record, left, group[-1], beside):
            chosen[group], beside = choice, beside or choice.best.name
    doubted = [g for g, its in chosen.items() if its.rivals or not (is_one_circuit or g[-1] == "V")]
    remote = [its for its in sets if its.is_remote and its.quantity == "I"]
    if not taken and home == "M" and "N_I" in free and "M_I" in chosen and len(remote) == 1:
        chosen["N_I"] = Choice(remote[0], [])
    if doubted and not taken:
        raise RecordError(_ambiguous(file, chosen))
    return _numbers({group: its for group, its in chosen.items() if group not in doubted})


def _numbers(chosen: dict[str, Choice]) -> dict[str, str]:
    return {
        group + letter: str(n + 1)
        for group, choice in chosen.items()
        for letter, n in zip("ABC", choice.best.places, strict=True)
    }


def _ambiguous(file: str, chosen: dict[str, Choice]) -> str:
    line = " ".join(f"--map {label}={number}" for label, number in _numbers(chosen).items())
    taken = [choice.best for choice in chosen.values()]
    rivals = dict.fromkeys(r for its in chosen.values() for r in its.rivals if r not in taken)
    listed = ", ".join(map(str, list(rivals)[:_MOST_LISTED]))
    more = f" and {len(rivals) - _MOST_LISTED} more" if len(rivals) > _MOST_LISTED else ""
    others = f"; the others are {listed}{more}, and a + adds two CTs" if rivals else ""
    return (
        f"{file}: has several three-phase sets, and only you know which is meant. The likeliest "
        f"are {' and '.join(map(str, taken))}{others}. For the likeliest, add: {line}"
    )
