"""A relay's inner quantities over time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vied.api.display import html_table, listed
from vied.api.errors import NoSuchNameError


class Signals(Mapping[str, NDArray[Any]]):
    """Arrays by name, with one value for each of `time_s`. docs/python.md lists the names."""

    __module__ = "vied"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self, ied: str, time_s: NDArray[np.float64], arrays: dict[str, NDArray[Any]]
    ) -> None:
        self.ied, self.time_s, self._arrays = ied, time_s, arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        for known, values in self._arrays.items():
            if known.casefold() == str(name).casefold():
                return values
        raise NoSuchNameError(f"{self.ied} has no signal {name!r}; it has {', '.join(self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<Signals of {self.ied}: {len(self.time_s)} samples of {listed(self)}>"

    def _repr_html_(self) -> str:
        rows = [
            (name, its.dtype, its.any() if its.dtype == bool else _largest(its))
            for name, its in self._arrays.items()
        ]
        title = f"Signals of {self.ied}: {len(self.time_s)} samples"
        return html_table(title, ("Signal", "Type", "Largest"), rows)


def _largest(values: NDArray[Any]) -> str:
    return f"{np.nanmax(abs(values), initial=0):.6g}"
