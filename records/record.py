"""A disturbance record in memory."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray


class RecordError(Exception):
    """A record cannot be used. The message names the file, the place and the remedy."""


@dataclass(frozen=True)
class Analog:
    """`values` are in `unit`, as recorded, and NaN where the recorder had none."""

    name: str
    unit: str
    values: NDArray[np.float64]
    phase: str = ""
    circuit: str = ""
    to_primary: float = 1.0
    skew_s: float = 0.0
    ratio: tuple[float, float] = (0.0, 0.0)  # the transformer's primary and secondary, as stated
    side: str = "P"  # the values are primary, S secondary; empty if the record does not say
    flaw: str = ""  # why the values cannot be used, with the file and line


@dataclass(frozen=True)
class Digital:
    name: str
    values: NDArray[np.bool_]


@dataclass(frozen=True)
class Record:
    """`times_s` count from the first sample. `splices` are samples that follow unrecorded time."""

    frequency_hz: float
    times_s: NDArray[np.float64]
    analogs: list[Analog]
    digitals: list[Digital] = field(default_factory=list)
    station: str = ""
    device: str = ""
    start: datetime | None = None
    trigger: datetime | None = None
    splices: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # COMTRADE's code for the clock: 0 is locked, 1 to 11 are within 1 ns to 10 s, 15 is unreliable.
    time_quality: int = 15
