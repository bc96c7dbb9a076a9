import json
import os
import shutil
import subprocess

import pytest
from click.testing import CliRunner

from logic.function import Mode
from logic.nameplate import Nameplate
from logic.registry import FUNCTIONS
from processbus.link import VIRTUAL_MAC, Frames
from records import writer
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import run_loop
from testbed.equipment.devices import station_for
from testbed.equipment.injection import frames_of
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.grid.scenario import Scenario, Study
from testbed.replay.run import outcome, replay
from vied.cli.main import main

LINE_OPTIONS = ["--z1", "4+56j", "--z0", "21.2+168j", "--charging-current", "155.2"]
PLATE = Nameplate.estimated(z1_ohm=4 + 56j, z0_ohm=21.2 + 168j, charging_current_a=155.2)
FAULT_TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
BOTH = {"M_CB", "N_CB"}
INCEPTION_S = 0.12


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def found(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")


def tool(name):
    return found(name) or unavailable(f"{name} is not installed")


def vied(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def replayed(*arguments):
    result = vied("replay", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def maps(group, first):
    return [f"--map={group}{letter}={first + n}" for n, letter in enumerate("ABC")]


def only(name):
    """Assignments that leave one function to trip."""
    others = [f.name for f in FUNCTIONS if f.mode == Mode.TRIP and f.name != name]
    return (*(f"{other}.mode=off" for other in others), f"{name}.mode=trip")


def fault(kind="AG", place=0.4, ohms=5.0, plate=PLATE, hz=None, duration_s=0.25, **sources):
    states = [(INCEPTION_S, Fault(kind, place, ohms))]
    return TwoSources(plate, **sources).waveforms(states, duration_s, hz)


def healthy(duration_s=0.25):
    return TwoSources(PLATE).waveforms([], duration_s)


def run(waveforms, *assignments, plate=PLATE, **options):
    return replay(waveforms, station_for(plate, assignments), **options)


def simulated(*assignments, delay_ms=0, **contents):
    """A scenario in closed loop; `fault` may be one table in place of a list."""
    if isinstance(contents.get("fault"), dict):
        contents["fault"] = [contents["fault"]]
    study = Study.of(Scenario(**contents))
    return run_loop(study, station_for(study.network.nameplate, assignments), delay_ms * 10**6)


def first_s(events, function, breaker):
    return of_kind(events, "operate", function=function, breaker=breaker)[0].time_ns / 1e9


def frames(waveforms, plate=PLATE):
    """Every frame with its time, for a test to damage."""
    blocks = frames_of(waveforms, station_for(plate), VIRTUAL_MAC)
    return [timed for block in blocks for timed in block]


def run_frames(timed, *assignments, plate=PLATE):
    bench = Bench(station_for(plate, assignments).relays)
    bench.feed(Frames.of(sorted(timed, key=lambda pair: pair[0])))
    return bench


def of_kind(events, kind, **details):
    return [
        e
        for e in events
        if e.kind == kind and details.items() <= (e.details | {"ied": e.ied}).items()
    ]


def tripped(events):
    return {event.details["breaker"] for event in of_kind(events, "trip")}


def operated(events, function):
    return {event.details["breaker"] for event in of_kind(events, "operate", function=function)}


def faults_seen(events, ied):
    return [(f["type"], f["direction"]) for f in outcome(events)["faults"] if f["ied"] == ied]


def save(waveforms, path, hz=60, data_format="BINARY32"):
    writer.write(waveforms.as_record(hz), path, data_format)
    return path


def edit(path, old, new, after=""):
    """Replace the first `old` that follows `after`; returns its line number."""
    text = path.read_text(encoding="utf-8")
    at = text.index(old, text.index(after))
    path.write_text(text[:at] + new + text[at + len(old) :], encoding="utf-8")
    return text.count("\n", 0, at) + 1


def dissect(capture, display_filter, *fields):
    command = [
        "tshark",
        "-r",
        capture,
        "-o",
        "sv.decode_data_as_phsmeas:TRUE",
        "--enable-protocol=prp",
        "-Y",
        display_filter,
    ]
    command += ["-T", "fields", *(f"-e{field}" for field in fields)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in output.splitlines()]
