"""One function of one relay, for which tests are being written."""

import cmath
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ied import names
from ied.config import RelayConfig
from logic.function import AnyFunction, Mode
from logic.nameplate import End, Site, Topology
from logic.system import SYSTEM, SystemSettings, base_ohms, base_volts
from testbed.testset.plans.draft import Draft, Part

# Of a setting, as vendors commonly declare under IEC 60255.
TOLERANCE = 0.05
BELOW, ABOVE = 1 - TOLERANCE, 1 + TOLERANCE
# Close to a threshold a filter must settle wholly, and a decision may take this long.
MARGINAL_CYCLES = 5
ANGLES_DEG = [0, 30, 60, 90]
PREFAULT_S, HOLD_S = 1.0, 0.2
# No source is taken to give more than this.
_MOST_FAULT_PU = 10


@dataclass
class Subject:
    draft: Draft
    relay: RelayConfig
    circuit: int
    function: AnyFunction

    def __getitem__(self, setting: str) -> Any:
        return self.settings_of(self.function.name)[setting]

    def settings_of(self, function: str) -> dict[str, Any]:
        """Empty if the relay has no such function."""
        sheet = {**self.relay.sheets[0], **self.relay.sheets[self.circuit - 1]}
        return next((dict(values) for its, values in sheet.items() if its.name == function), {})

    def others(self, prefix: str) -> list[str]:
        """The functions that are on, and whose names begin so."""
        return [
            its.name
            for its, values in self.relay.sheets[self.circuit - 1].items()
            if its.name.startswith(prefix) and values.get("mode", Mode.OFF) != Mode.OFF
        ]

    @property
    def system(self) -> SystemSettings:
        return SystemSettings(**self.relay.sheets[0][SYSTEM])

    @property
    def amperes(self) -> float:
        """One per unit."""
        return self.system.rated_current_a

    @property
    def volts(self) -> float:
        return base_volts(self.system)

    @property
    def cycle_ms(self) -> float:
        return 1e3 / self.system.frequency_hz

    @property
    def z1(self) -> complex:
        line = self.settings_of("line")
        return complex(line["r1_ohm"], line["x1_ohm"])

    @property
    def k0(self) -> complex:
        line = self.settings_of("line")
        return (complex(line["r0_ohm"], line["x0_ohm"]) - self.z1) / (3 * self.z1)

    @property
    def source(self) -> complex:
        """As large as the line, unless that is short."""
        return self.along(max(abs(self.z1), base_ohms(self.system) / _MOST_FAULT_PU))

    def along(self, ohms: float) -> complex:
        """At the line's angle."""
        return cmath.rect(ohms, cmath.phase(self.z1))

    @property
    def sites(self) -> list[Site]:
        return names.sites(self.relay.topology, self.system.end, self.relay.circuits)

    @property
    def site(self) -> str:
        return self.sites[self.circuit - 1].name

    @property
    def far(self) -> str:
        return self.sites[self.circuit - 1]._replace(end=End(1 - self.system.end)).name

    @property
    def other(self) -> str:
        """The second circuit at this end."""
        return self.sites[self.circuit % len(self.sites)].name

    @property
    def i(self) -> str:
        return f"{self.site}_I"

    @property
    def v(self) -> str:
        return names.channel_label(self.sites[self.circuit - 1], "V", "")

    @property
    def title(self) -> str:
        circuit = f" circuit {self.circuit}" if self.relay.topology == Topology.PARALLEL else ""
        return f"{self.relay.name}{circuit} {self.function.name}"

    def expect(self, word: str = "operate", of: str = "", **limits: Any) -> Part:
        """`of` names another function of the same relay."""
        name = of or self.function.name
        part: Part = {"ied": self.relay.name, "signal": f"{name}.{word}" if word else name}
        if self.relay.topology == Topology.PARALLEL:
            part["circuit"] = self.circuit
        return part | limits

    def either(self, operates: bool, word: str = "operate", delay_ms: float = 0.0) -> Part:
        """For a shot just inside or just outside the tolerance."""
        if not operates:
            return self.expect(word, never=True)
        return self.expect(word, max_ms=ABOVE * delay_ms + MARGINAL_CYCLES * self.cycle_ms)

    def point(self, kind: str, ohm: complex, source: complex | None = None) -> Part:
        return {"at": self.site, "type": kind, "ohm": ohm, "source_ohm": source or self.source}

    def add(self, name: str, *expect: Part, **stimulus: Any) -> None:
        self.draft.tests.append(
            {"name": f"{self.title}: {name}", **stimulus, "expect": list(expect)}
        )

    def chart(self, curve: Iterable[tuple[float, float]], **axes: Any) -> str:
        self.draft.charts.append({"name": self.title, **axes, "curve": list(curve)})
        return self.title

    def add_pickup_and_drop_off(
        self, name: str, amperes: float, word: str, steady: Part, least_reset: float = 0.9
    ) -> None:
        """By slow ramps of the input `name`, over the inputs in `steady`."""
        dwell_ms = round(3 * self.cycle_ms)

        def ramp(first: float, last: float) -> Part:
            ends = {"from": first * amperes, "to": last * amperes}
            return {"input": name, **ends, "step": amperes / 100, "dwell_ms": dwell_ms}

        rest = {"seconds": PREFAULT_S, **steady}
        self.add(
            f"pickup, by a ramp of {name}",
            self.expect(word, min=BELOW * amperes, max=ABOVE * amperes),
            states=[rest],
            ramp=ramp(0.8, 1.2),
        )
        self.add(
            f"drop-off, by a ramp of {name}",
            self.expect(word, edge="fall", min=least_reset * amperes, max=ABOVE * amperes),
            states=[rest, {"seconds": HOLD_S, name: 1.5 * amperes}],
            ramp=ramp(1.2, least_reset - 0.1),
        )


def each_side() -> list[tuple[float, bool]]:
    """Shares of a pickup, and whether each must operate."""
    return [(BELOW, False), (ABOVE, True)]
