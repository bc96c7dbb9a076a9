"""Waveforms as NumPy arrays, from a COMTRADE file, the simulator or the caller."""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import records.record
from records import reader, writer
from records.record import Analog, Digital
from records.units import meaning_of
from vied.api.display import html_table, listed
from vied.api.errors import Error, NoSuchNameError, as_error

if TYPE_CHECKING:
    from vied.api.result import Result


class Record(Mapping[str, NDArray[Any]]):
    """Channels by name: primary amperes and volts, with NaN where missing, and Booleans.

    `result` is what the relays did in the run that `simulate` made it from; otherwise None.
    """

    __module__ = "vied"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        channels: Mapping[str, ArrayLike],
        *,
        rate_hz: float | None = None,
        time_s: ArrayLike | None = None,
        frequency_hz: float = 0,
    ) -> None:
        """From arrays of one length, with either their rate or each sample's time."""
        arrays = {str(name): _array(name, values) for name, values in channels.items()}
        lengths = {len(values) for values in arrays.values()}
        if len(lengths) != 1 or min(lengths) < 2:
            found = ", ".join(f"{name} has {len(its)}" for name, its in arrays.items())
            raise Error(
                f"give channels of one length, of 2 samples or more; {found or 'none given'}"
            )
        self._held = records.record.Record(
            frequency_hz,
            _times(min(lengths), rate_hz, time_s),
            [Analog(n, _unit(n), its) for n, its in arrays.items() if its.dtype != bool],
            [Digital(name, its) for name, its in arrays.items() if its.dtype == bool],
        )
        self.path: Path | None = None
        self.result: Result | None = None

    @classmethod
    def _of(cls, held: records.record.Record, path: Path | None = None) -> Self:
        record = cls.__new__(cls)
        record._held, record.path, record.result = held, path, None
        return record

    @classmethod
    @as_error()
    def open(cls, path: str | PathLike[str], encoding: str | None = None) -> Self:
        """A COMTRADE record, by its .cfg, .dat or .cff."""
        return cls._of(reader.read(Path(path), encoding), Path(path))

    @as_error()
    def save(self, path: str | PathLike[str]) -> Path:
        """As COMTRADE 2013: one .cff, or else a .cfg and its .dat. Returns the path to open."""
        writer.write(self._held, named := writer.record_name(Path(path)))
        return named

    @property
    def time_s(self) -> NDArray[np.float64]:
        """From the first sample."""
        return _read_only(self._held.times_s)

    @property
    def frequency_hz(self) -> float:
        """The nominal one; 0 if the record states none."""
        return self._held.frequency_hz

    def __getitem__(self, name: str | int) -> NDArray[Any]:
        """By name in any letter case, or an analogue channel by its number from 1."""
        analogs = self._held.analogs
        channels: list[Analog | Digital] = [*analogs, *self._held.digitals]
        if isinstance(name, str):
            found = [its for its in channels if its.name == name]
            found = found or [its for its in channels if its.name.casefold() == name.casefold()]
        else:
            found = [channels[name - 1]] if 1 <= name <= len(analogs) else []
        if not found:
            raise NoSuchNameError(f"the record has no channel {name!r}; it has {listed(self)}")
        if isinstance(channel := found[0], Digital):
            return _read_only(channel.values)
        return _read_only(channel.values * meaning_of(channel).factor)

    def __iter__(self) -> Iterator[str]:
        names = [its.name for its in self._held.analogs] + [d.name for d in self._held.digitals]
        return iter(dict.fromkeys(names))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _title(self) -> str:
        name = f" {self.path}" if self.path else ""
        return f"Record{name}: {len(self.time_s)} samples over {self.time_s[-1]:.4g} s"

    def __repr__(self) -> str:
        return f"<{self._title()}; {listed(self)}>"

    def _repr_html_(self) -> str:
        rows = []
        for n, channel in enumerate(self._held.analogs, 1):
            unit = {"I": "A", "V": "V"}.get(meaning_of(channel).quantity, channel.unit)
            rows.append((n, channel.name, f"{np.nanmax(abs(self[n]), initial=0):.6g} {unit}"))
        return html_table(self._title(), ("", "Channel", "Peak, primary"), rows)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """A change in place would otherwise be lost without a word."""
    view = values.view()
    view.flags.writeable = False
    return view


def _array(name: object, given: ArrayLike) -> NDArray[Any]:
    try:
        values = np.array(given)
    except ValueError:
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise Error(f"{name}: give one row of real numbers, or of Booleans for a status")
    if str(name).upper().endswith("_CB"):
        return values.astype(bool)
    return values if values.dtype == bool else np.where(np.isinf(values), np.nan, values * 1.0)


def _unit(name: str) -> str:
    quantity = re.search(r"(?:^|[^A-Z])([IVU])_?(?:[ABCN]|L?[123])$", name.upper())
    return "" if not quantity else "A" if quantity[1] == "I" else "V"


def _times(count: int, rate_hz: float | None, time_s: ArrayLike | None) -> NDArray[np.float64]:
    if time_s is None and rate_hz is not None and 0 < rate_hz < np.inf:
        return np.arange(count) / float(rate_hz)
    if time_s is None or rate_hz is not None:
        raise Error("give either rate_hz, the samples a second, or time_s, each sample's time")
    times_s = _array("time_s", time_s).astype(np.float64)
    if len(times_s) != count or not (np.diff(times_s) > 0).all():
        raise Error(f"time_s: give {count} times in seconds, each later than the one before")
    return np.asarray(times_s - times_s[0])
