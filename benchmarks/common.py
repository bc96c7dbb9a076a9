"""What the benchmarks share."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ied.design import design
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
def station() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "station.scd")).write_bytes(design(PLATE))
        yield path


def save(waveforms: Waveforms, path: Path) -> Path:
    writer.write(waveforms.as_record(PLATE.frequency_hz), path, "BINARY")
    return path


@contextmanager
def running(command: list[Any], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """A process that has printed its first line, which says that it is ready."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            assert process.stdout and json.loads(process.stdout.readline())["event"] == "ready"
            yield process
        finally:
            process.terminate()


def relay_command(scd: Path) -> list[Any]:
    return [*VIED, "run", scd, "--ied", "IED_M", "--interface", "relay", "--json"]
