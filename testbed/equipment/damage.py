"""Ways in which a simulated merging unit, or the network behind it, misbehaves."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from testbed import documents
from testbed.documents import DocumentError, NonNegative, Number, Table

if TYPE_CHECKING:
    from testbed.equipment.devices import Equipment

Share = Annotated[NonNegative, Field(le=1)]
Milliseconds = Annotated[NonNegative, Field(le=5000)]


class Damage(Table):
    """In force from `from_s` to `until_s`. `loss` and `duplicate` are shares of the frames,
    `invalid` of the samples. Jitter reorders them. A drifting clock is set right at the end."""

    from_s: NonNegative = 0
    until_s: NonNegative = 1e9
    loss: Share = 0
    duplicate: Share = 0
    delay_ms: Milliseconds = 0
    jitter_ms: Milliseconds = 0
    drift_ppm: Annotated[Number, Field(ge=-1e4, le=1e4)] = 0
    jump: Annotated[int, Field(ge=-65535, le=65535)] = 0
    invalid: Share = 0
    test: bool = False
    simulated: bool = False
    smp_synch: Annotated[int, Field(ge=0, le=255)] = 2
    conf_rev: Annotated[int, Field(ge=0, lt=2**32)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0


def damaged(equipment: "Equipment", options: Iterable[str]) -> "Equipment":
    """Each option is UNIT:KIND=VALUE,..., where the unit may be * for all."""
    units = list(equipment.units)
    for option in options:
        name, _, pairs = option.partition(":")
        chosen = [n for n, unit in enumerate(units) if name.strip() in ("*", unit.name)]
        if not chosen or "=" not in pairs:
            example = f"{units[0].name}:loss=0.01"
            raise DocumentError(
                f"--damage {option}: write it like {example}, for a unit of the file"
            )
        given = {
            key: value.strip()
            for key, _, value in (pair.partition("=") for pair in pairs.split(","))
        }
        for n in chosen:
            earlier = its.model_dump() if (its := units[n].damage) else {}
            units[n] = units[n]._replace(
                damage=documents.checked(Damage, earlier | given, f"--damage {option}")
            )
    return replace(equipment, units=units)
