"""Ways in which a simulated merging unit, or the network behind it, misbehaves."""

from typing import Annotated

from pydantic import Field

from testbed.documents import NonNegative, Number, Table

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
    frozen: bool = False
    test: bool = False
    simulated: bool = False
    smp_synch: Annotated[int, Field(ge=0, le=255)] = 2
    conf_rev: Annotated[int, Field(ge=0, lt=2**32)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
