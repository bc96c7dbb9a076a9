"""Two relays in closed loop with the simulator: a fault on their line, and then one beyond it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ied.config import RelayConfig
from logic.bay import SettingSheet, mode_in
from logic.function import Mode
from testbed import warm_up
from testbed.campaign.scoreboard import RELAY, verdicts
from testbed.equipment.closed_loop import Run, run_loop
from testbed.equipment.devices import station_for
from testbed.equipment.injection import NS_PER_S
from testbed.grid.scenario import Fault, Scenario, Study
from testbed.report.timeline import is_decisive, notable, timeline

_INCEPTION_S = 0.1
_CHANNEL_DELAY_NS = 2_000_000
_FAULTS = (
    Fault(type="AG", place=0.3, ohm=10, at_s=_INCEPTION_S),
    Fault(type="BC", on="NEXT", place=0.5, ohm=1, at_s=_INCEPTION_S, lasts_s=0.08),
)
_CYCLES_SHOWN, _BAR_WIDTH = range(-1, 6), 24


def demo(say: Callable[[str], None]) -> bool:
    """True if both relays cleared the first fault, and neither tripped for the second."""
    studies = [Study.of(Scenario(fault=[fault])) for fault in _FAULTS]
    network = studies[0].network
    say(
        f"{network.title}, {network.kv:g} kV, from the plant (M) to the grid (N).\n"
        "The simulator sends 9-2LE frames, and its breakers obey the trips of IED_M and IED_N,\n"
        f"whose GOOSE takes {_CHANNEL_DELAY_NS / 1e6:g} ms from one to the other."
    )
    equipment, right = station_for(network.nameplate), True
    equipment = replace(equipment, relays=list(map(_only_what_trips, equipment.relays)))
    warm_up.prepare(equipment.relays, simulated=True)
    for study in studies:
        due = study.truth.due
        run = run_loop(study, equipment, _CHANNEL_DELAY_NS)
        say(f"\n{'Internal' if due else 'External'} fault")
        for line in timeline(
            filter(is_decisive, notable(run.events)), round(_INCEPTION_S * NS_PER_S)
        ):
            say(line)
        _show_currents(run, network.frequency_hz, say)
        opened = {name for name, its in run.waveforms.positions.items() if not its.closed[-1]}
        correct = (
            opened == due
            and not verdicts(run.events, study.truth, network.nameplate.topology)[RELAY].is_false
        )
        what = f"{' and '.join(sorted(opened))} tripped" if opened else "no trip"
        say(f"Result: {what}, {'as it should be' if correct else 'WHICH IS WRONG'}.")
        right &= correct
    return right


def _only_what_trips(relay: RelayConfig) -> RelayConfig:
    """The rest would only lengthen the first start."""
    sheets: list[SettingSheet] = [
        {
            f: values
            for f, values in sheet.items()
            if f.mode is None or mode_in(sheet, f) == Mode.TRIP
        }
        for sheet in relay.sheets
    ]
    return replace(relay, sheets=sheets)


def _show_currents(run: Run, hz: int, say: Callable[[str], None]) -> None:
    """The largest phase's RMS current at each end, cycle by cycle."""
    rows = []
    for cycle in _CYCLES_SHOWN:
        row = []
        for end in "MN":
            traces = [run.waveforms.traces[f"{end}_I{letter}"] for letter in "ABC"]
            within = np.floor((traces[0].times_s - _INCEPTION_S) * hz + 1e-6) == cycle
            row.append(max(math.sqrt(np.mean(trace.values[within] ** 2)) for trace in traces))
        rows.append(row)
    most = max(map(max, rows))
    say(f"\n{'cycle':>13}  {'current at M':<{_BAR_WIDTH + 9}}current at N")
    for cycle, row in zip(_CYCLES_SHOWN, rows, strict=True):
        bars = (f"{a:5.0f} A {'#' * round(_BAR_WIDTH * a / most):<{_BAR_WIDTH}} " for a in row)
        say(f"{'before' if cycle < 0 else cycle + 1:>13}  {''.join(bars)}".rstrip())
