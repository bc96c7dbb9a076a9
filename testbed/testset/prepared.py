"""A plan's tests made ready to play. Every mistake shows here, before a frame is sent."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from notation import quantities
from testbed.equipment.damage import Damage
from testbed.testset import signals
from testbed.testset.impedance import Impedances, swing_shot
from testbed.testset.plan import MAX_SHOT_S, Expectation, Manner, Mistake, Plan, Test, within
from testbed.testset.playback import record_shot
from testbed.testset.results import Measured
from testbed.testset.shots import USUAL_FAULT_S, Shot
from testbed.testset.signals import Signal
from testbed.testset.simulated import SimulatedFault
from testbed.testset.stand import Stand, chosen
from testbed.testset.states import States

# A fault outlasts its longest limit, so that a slow answer is still timed.
_OVERTIME_S, _UNBOUNDED_S = 0.1, 1.0


@dataclass
class Prepared:
    """`shot` takes the angle of inception; `probe` that, and the ohms that a search tries."""

    test: Test
    manner: Manner
    expect: list[tuple[Measured, Signal]]
    damages: dict[str, Damage]
    shot: Callable[[float | None], Shot]
    probe: Callable[[float | None, float], Shot] | None = None
    span_ohm: tuple[float, float] = (0, 0)

    @property
    def angles_deg(self) -> list[float | None]:
        once: list[float | None] = [*self.test.angles_deg] or [None]
        return once * self.test.repeat


def prepare(plan: Plan, stand: Stand, folder: Path) -> list[Prepared]:
    tests: list[Prepared] = []
    for n, test in enumerate(plan.test):
        with within("test", n):
            if test.needs:
                with within("needs"):
                    chosen(test.needs, (its.test.name for its in tests), "earlier test")
            if test.chart and all(chart.name != test.chart for chart in plan.chart):
                raise Mistake(f"there is none named {test.chart!r}; add its [[chart]]", "chart")
            tests.append(_prepared(test, plan.manner_of(test), stand, folder))
    return tests


def _prepared(test: Test, manner: Manner, stand: Stand, folder: Path) -> Prepared:
    with within("open"):
        for name in test.open:
            stand.breaker(name)
    prefault_s, fault_s, unit = manner.prefault_s, _fault_s(test), ""
    made = Prepared(test, manner, [], _damages(test, stand), lambda _: only)
    if test.states:
        states = States(test, stand)
        made.shot, unit = states.shot, states.unit
    elif test.impedance:
        made.shot = Impedances(test, stand, prefault_s, fault_s).shot
        made.shot(None)
    elif test.fault:
        made.shot = SimulatedFault(test, stand, prefault_s, fault_s).shot
    elif test.swing:
        only = swing_shot(test, test.swing, stand, prefault_s)
    else:
        only = record_shot(test, stand, folder, prefault_s)
    if test.search:
        made.probe, unit = Impedances(test, stand, prefault_s, fault_s).shot, "Ω"
        made.span_ohm = _span(test)
    for n, expectation in enumerate(test.expect):
        with within("expect", n):
            made.expect.append(_expected(expectation, stand, unit))
    return made


def _fault_s(test: Test) -> float:
    lengths_s = [USUAL_FAULT_S]
    for its in test.expect:
        if its.max_ms is not None:
            lengths_s.append(its.max_ms / 1e3 + _OVERTIME_S)
        elif its.signal and not its.never:
            lengths_s.append((its.min_ms or 0) / 1e3 + _UNBOUNDED_S)
    return test.seconds or min(max(lengths_s), MAX_SHOT_S)


def _span(test: Test) -> tuple[float, float]:
    assert test.search
    with within("search"):
        span = quantities.number(test.search.from_, "Ω"), quantities.number(test.search.to, "Ω")
        if min(span) < 0 or span[0] == span[1]:
            raise Mistake("give two sizes of the impedance, such as from = 20, to = 80")
    if not test.impedance[0].ohm:
        raise Mistake('a search needs an angle; write ohm = "1@85"', "impedance", 0, "ohm")
    first, *others = test.expect
    if others or first.never or first.goose or first.edge == "fall":
        raise Mistake("a search follows the rise of one signal; give only that", "expect")
    return span


def _damages(test: Test, stand: Stand) -> dict[str, Damage]:
    names = [unit.name for unit in stand.equipment.units]
    damages: dict[str, Damage] = {}
    for n, damage in enumerate(test.damage):
        with within("damage", n, "unit"):
            for name in set(names) if damage.unit == "*" else [chosen(damage.unit, names, "unit")]:
                if name in damages:
                    raise Mistake(f"{name} is damaged twice; join the two")
                damages[name] = damage
    return damages


def _expected(expectation: Expectation, stand: Stand, unit: str) -> tuple[Measured, Signal]:
    ied = chosen(expectation.ied, stand.substation.devices, "IED")
    measured = Measured(ied, expectation, unit)
    for key, attribute in (("min", "low"), ("max", "high")):
        if (text := getattr(expectation, key)) is not None:
            with within(key):
                if not unit:
                    raise Mistake(f"it bounds a ramp or a search; for a time, write {key}_ms")
                setattr(measured, attribute, quantities.number(text, unit))
    if measured.low is not None and measured.high is not None and measured.low > measured.high:
        raise Mistake("it is above max; exchange them", "min")
    if expectation.signal:
        with within("signal"):
            chosen_by = expectation.signal, expectation.circuit, expectation.equals
            return measured, stand.signal(ied, *chosen_by)
    with within("block"):
        blocks = signals.goose_blocks(stand.substation, ied)
        if wanted := expectation.block:
            known = (name for its in blocks for name in (its.name, its.reference))
            name = chosen(wanted, known, "GOOSE block")
            blocks = [its for its in blocks if name in (its.name, its.reference)]
        if not blocks:
            raise Mistake(f"{ied} publishes no GOOSE; give it a control block with a data set")
        return measured, Signal((), whole=tuple(map(signals.block_of, blocks)))
