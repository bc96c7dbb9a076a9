"""Two relays against a fault on their line, and then one beyond it."""

from collections.abc import Callable

from ied.design import design
from ied.events import Event
from ied.overrides import Overrides
from logic.nameplate import Nameplate
from scl.document import parse
from scl.model import Substation
from testbed.equipment import equipment_of
from testbed.injection import NS_PER_S
from testbed.phasor_faults import Fault, TwoSources
from testbed.replay import replay
from testbed.timeline import is_notable, row, timeline

_FAULT_S = 0.08
_CHANNEL_DELAY_NS = 2_000_000
_SCENES = (
    (0.2, Fault("AG", 0.3, 10.0), "A to earth, 10 ohm, on the line, 60 km from M"),
    (1.0, Fault("BC", 1.1, 1.0), "B to C, 1 ohm, on the next line, 20 km behind N"),
)


def demo(say: Callable[[str], None]) -> bool:
    """True if both relays tripped for the first fault and neither for the second."""
    plate = Nameplate.estimated(z1_ohm=4 + 56j, z0_ohm=21.2 + 168j)
    equipment = equipment_of(Substation(parse(design(plate), "demo.scd")), Overrides())
    states = [state for t, fault, _ in _SCENES for state in ((t, fault), (t + _FAULT_S, None))]
    events = replay(TwoSources(plate).waveforms(states, 1.4), equipment, _CHANNEL_DELAY_NS)
    say(
        f"A {plate.length_km:g} km, {plate.kv:g} kV line joins a weak plant (M) to the grid (N).\n"
        f"IED_M and IED_N read 9-2LE frames and exchange GOOSE with a delay of "
        f"{_CHANNEL_DELAY_NS / 1e6:g} ms."
    )
    starts_ns = [0, *(round(start_s * NS_PER_S) for start_s, *_ in _SCENES), 2 * NS_PER_S]
    right = not _tripped([event for event in events if event.time_ns < starts_ns[1]])
    for n, (_, fault, words) in enumerate(_SCENES, 1):
        internal = 0 <= fault.place <= 1
        scene = [event for event in events if starts_ns[n] <= event.time_ns < starts_ns[n + 1]]
        say(f"\n{'Internal' if internal else 'External'} fault: {words}")
        say(row(0, "", "fault inception"))
        for line in timeline(filter(is_notable, scene), starts_ns[n]):
            say(line)
        tripped = _tripped(scene)
        correct = tripped == ({"M_CB", "N_CB"} if internal else set())
        what = f"{' and '.join(sorted(tripped))} tripped" if tripped else "no trip"
        say(f"Result: {what}, {'as it should be' if correct else 'WHICH IS WRONG'}.")
        right &= correct
    return right


def _tripped(events: list[Event]) -> set[str]:
    return {event.details["breaker"] for event in events if event.kind == "trip"}
