"""Mutation fuzzing: `python -m tests.fuzz FRAMES FILES [SEED]`. Kernels run with bounds checks."""

import os
import random
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

# Checked kernels must not end up in the relay's own cache.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["VIED_CACHE_DIR"] = str(Path(__file__).parents[1] / ".hypothesis" / "checked-kernels")

import numpy as np

from compiled.kernel import kernel
from goose import codec, data
from ied.core import core_at, take
from ied.engineering import loader
from ied.engineering.design import design
from ied.relay import Relay
from processbus.ber import FrameError
from processbus.capture import CaptureWriter
from processbus.lans import with_trailer
from processbus.link import LinkError
from records import reader
from records.record import RecordError
from scl.document import SclError, parse
from scl.model import Substation
from sv_subscriber import codec as sv_codec
from testbed.diagnose import survey
from testbed.equipment.devices import station_for
from tests.helpers import PLATE, fault, frames, healthy, run, save

BLOCK, WIDTH, LONGEST_S = 20_000, 400, 5
EDGES = np.array([0, 1, 0x7F, 0x80, 0x81, 0x82, 0x84, 0xA2, 0x30, 0xFF], np.uint8)
TOKENS = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"nan",
    b"99999999999999999999",
    b"\xff",
    b",",
    b"\n",
    b"&x;",
    b"A" * 300,
    b"\xd9\xa3",
]


@kernel
def take_each(address, rows, sizes):
    """Each frame is an array of its own size, so that reading one byte past it is an error."""
    for n in range(len(sizes)):
        take(core_at(address), rows[n, : sizes[n]], 0, sizes[n], n)
        core_at(address).change_count = 0


@kernel
def past_the_end(row):
    return row[len(row)]


class Wire(list):
    def send(self, frame, time_ns):
        self.append(frame)

    def __bool__(self):
        return True


def mutated(seeds, dice):
    table = np.zeros((len(seeds), WIDTH), np.uint8)
    for row, frame in zip(table, seeds, strict=True):
        row[: len(frame)] = list(frame[:WIDTH])
    lengths = np.array([min(len(frame), WIDTH) for frame in seeds])
    while True:
        chosen = np.arange(BLOCK) % len(seeds)
        rows, sizes = table[chosen], lengths[chosen]
        for _ in range(dice.integers(1, 5)):
            places = (dice.random(BLOCK) ** 2 * (sizes - 12)).astype(int) + 12
            rows[np.arange(BLOCK), places] = np.where(
                dice.random(BLOCK) < 0.5, dice.choice(EDGES, BLOCK), dice.integers(0, 256, BLOCK)
            )
        yield rows, np.where(dice.random(BLOCK) < 0.2, dice.integers(0, WIDTH, BLOCK), sizes)


def fuzz_frames(count, seed):
    with suppress(IndexError):
        past_the_end(EDGES)
        sys.exit("bounds checks are off")
    run(fault(), wire=(wire := Wire()))
    goose = [frame[:WIDTH] for frame in wire if b"$GO$" in frame]
    plain = [frame for _, frame in frames(fault()) if b"MU_" in frame]
    tagged = [frame[:16] + bytes.fromhex("892f00700001") + frame[16:] for frame in plain[:300]]
    streams = plain + tagged + [with_trailer(frame, 1, 0) for frame in plain[:300]]
    relay = Relay(station_for(PLATE).relays[0], lambda frame: None, lambda event: None)
    dice = np.random.default_rng(seed)
    for _, (rows, sizes), (goose_rows, goose_sizes) in zip(
        range(0, count, BLOCK), mutated(streams, dice), mutated(goose, dice), strict=False
    ):
        take_each(relay.address, rows, sizes)
        take_each(relay.address, goose_rows, goose_sizes)
        for n in range(BLOCK):
            with suppress(FrameError):
                message = codec.decode(goose_rows[n, : goose_sizes[n]].tobytes())
                relay.receive_goose(message, n)
                data.decode(message.all_data)
            with suppress(FrameError):
                sv_codec.samples_in(rows[n, : sizes[n]].tobytes())


def spoilt(raw, dice, pattern=rb"[\w.+-]+"):
    words = list(re.finditer(pattern, raw))
    for word in sorted(
        dice.sample(words, min(dice.randint(1, 3), len(words))), key=lambda w: -w.start()
    ):
        raw = (
            raw[: word.start()]
            + dice.choice([*TOKENS, dice.choice(words)[0], dice.randbytes(2)])
            + raw[word.end() :]
        )
    return raw[: dice.randrange(len(raw) + 1)] if dice.random() < 0.1 else raw


def fuzz_files(count, seed, folder):
    dice, scd = random.Random(seed), design(PLATE)
    records = {
        kind: [
            save(healthy(0.01), folder / "r.cfg", data_format=kind).with_suffix(s).read_bytes()
            for s in (".cfg", ".dat")
        ]
        for kind in ("ASCII", "BINARY", "FLOAT32")
    }
    captures = []
    for name in ("c.pcap", "c.pcapng"):
        with CaptureWriter(folder / name) as link:
            run(healthy(0.001), wire=link)
        captures.append((folder / name).read_bytes())
    for n in range(count):
        began = time.monotonic()
        if n % 10 == 0:
            with suppress(SclError):
                loader.findings(
                    Substation(parse(spoilt(scd, dice, rb'(?<==")[^"]+|(?<=>)[^<\s]+'), "f.scd"))
                )
        cfg, dat = dice.choice(list(records.values()))
        (folder / "r.cfg").write_bytes(spoilt(cfg, dice) if n % 3 else cfg)
        (folder / "r.dat").write_bytes(dat if n % 3 else spoilt(dat, dice))
        with suppress(RecordError):
            reader.read(folder / "r.cfg")
        (folder / "c.pcap").write_bytes(spoilt(dice.choice(captures), dice, rb"(?s)..."))
        with suppress(LinkError):
            [stream.as_json() for stream in survey.of_capture(folder / "c.pcap").streams]
        assert time.monotonic() - began < LONGEST_S, f"input {n} hangs"


if __name__ == "__main__":
    frame_count, file_count, seed = (*map(int, sys.argv[1:]), 0)[:3]
    fuzz_frames(frame_count, seed)
    with tempfile.TemporaryDirectory() as scratch:
        fuzz_files(file_count, seed, Path(scratch))
    print(f"no crash in {frame_count} SV frames, as many GOOSE, and {file_count} rounds of files")
