"""What the benchmarks share."""

import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ied.engineering.design import design
from logic.nameplate import Nameplate
from records import writer
from testbed.waveforms import Waveforms

RELEASE = "e3b6b16"
ROOT = Path(__file__).parents[1]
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


@contextmanager
def release() -> Iterator[Path]:
    """A checkout of the release: the one that VIED_RELEASE names, or a new one."""
    if given := os.environ.get("VIED_RELEASE"):
        yield Path(given).resolve()
        return
    with TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, RELEASE], check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def save(waveforms: Waveforms, path: Path) -> Path:
    writer.write(waveforms.as_record(PLATE.frequency_hz), path, "BINARY")
    return path


def relay_command(scd: Path, *options: Any, ied: str = "IED_M") -> list[Any]:
    return [*VIED, "run", scd, "--ied", ied, "--interface", "relay", "--json", *options]
