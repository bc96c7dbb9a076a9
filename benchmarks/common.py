"""What the benchmarks share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ied.engineering.design import design
from logic.nameplate import Nameplate
from records import writer
from testbed.waveforms import Waveforms

PLATE = Nameplate.estimated()
VIED = [sys.executable, "-m", "vied"]


class Result(NamedTuple):
    measure: str
    found: str
    target: str = ""
    met: bool = True

    def __str__(self) -> str:
        verdict = self.target and f" [{self.target}: {'met' if self.met else 'MISSED'}]"
        return f"{self.measure}: {self.found}{verdict}"


@contextmanager
def station(plate: Nameplate = PLATE) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "station.scd")).write_bytes(design(plate))
        yield path


def save(waveforms: Waveforms, path: Path) -> Path:
    writer.write(waveforms.as_record(PLATE.frequency_hz), path, "BINARY")
    return path


def relay_command(scd: Path, *options: Any, ied: str = "IED_M") -> list[Any]:
    return [*VIED, "run", scd, "--ied", ied, "--interface", "relay", "--json", *options]
