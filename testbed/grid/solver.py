"""The compiled time step: nodal analysis with the trapezoidal rule.

After any switching, two half steps of backward Euler damp the rule's numerical ringing. They use
the same matrix, and their history is the mean of the trapezoidal one and the one before.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Floats, Ints, Struct
from logic.arithmetic import PHASES, positive_in
from testbed.grid import converter, instruments
from testbed.grid.converter import Machine
from testbed.grid.instruments import Channel

MAX_TERMS, MAX_COUPLED = 4, 6
_NO_CURRENT_A = 1e-3


class Port(Struct):
    """history = sign · G u + carry · i, over the `width` ports from `first` that are coupled."""

    terms: int
    nodes: Annotated[Ints, MAX_TERMS]
    weights: Annotated[Floats, MAX_TERMS]
    first: int
    width: int
    sign: float
    is_driven: bool
    g: Annotated[Floats, MAX_COUPLED]
    carry: Annotated[Floats, MAX_COUPLED]

    emf: float
    u: float
    i: float
    history: float
    last_history: float


class Contact(Struct):
    """One that is `parting` opens at its next current zero."""

    start: int
    end: int
    siemens: float
    closed: bool
    parting: bool
    i: float


class State(NamedTuple):
    """The earth is last in `volts` and `injected`. `impedances` inverts the nodal matrix."""

    ports: Sequence[Port]
    contacts: Sequence[Contact]
    machines: Sequence[Machine]
    channels: Sequence[Channel]
    impedances: Floats
    volts: Floats
    injected: Floats


@releasing_kernel
def advance(
    me: State, step: int, stop: int, switched: bool, step_s: float, nominal: float, out: Floats
) -> tuple[int, bool]:
    """Go from `step` to `stop`, or until a contact opens: returns how far, and whether one did.

    `out` gets a row of measurements for each step.
    """
    opened, row = False, 0
    while step < stop and not opened:
        step += 1
        for machine in me.machines:
            _drive(me, machine, step * step_s, step_s, nominal)
        for _ in range(2 if switched else 1):
            if switched:
                for port in me.ports:
                    port.history = (port.history + port.last_history) / 2
            _solve(me)
        switched = False
        for n in range(len(me.channels)):
            channel = me.channels[n]
            primary = channel.weight * (me.volts[channel.start] - me.volts[channel.end])
            if channel.switch >= 0 and not me.contacts[channel.switch].closed:
                primary = 0.0
            out[row, n] = instruments.measure(channel, primary, nominal * step_s)
        row += 1
        for contact in me.contacts:
            i = contact.siemens * (me.volts[contact.start] - me.volts[contact.end])
            if contact.closed and contact.parting and (i * contact.i < 0 or abs(i) < _NO_CURRENT_A):
                contact.closed, contact.parting, opened = False, False, True
            contact.i = i
    return step, opened


@kernel
def _drive(me: State, machine: Machine, time_s: float, step_s: float, nominal: float) -> None:
    v = i = 0j
    for p in range(PHASES):
        axis = positive_in(p, 2 / 3 + 0j).conjugate()
        v += axis * (me.volts[machine.node + p] / machine.peak_volts)
        i += axis * (me.ports[machine.port + p].i / machine.peak_amperes)
    emf = converter.drive(machine, v, i, time_s, step_s, nominal)
    for p in range(PHASES):
        me.ports[machine.port + p].emf = positive_in(p, emf).real * machine.peak_volts


@kernel
def _solve(me: State) -> None:
    ports, volts, injected = me.ports, me.volts, me.injected
    for node in range(len(volts)):
        volts[node] = injected[node] = 0.0
    for port in ports:
        current = port.history
        for k in range(port.width if port.is_driven else 0):
            current += port.g[k] * ports[port.first + k].emf
        for k in range(port.terms):
            injected[port.nodes[k]] -= port.weights[k] * current
    for node in range(len(me.impedances)):
        if injected[node]:
            current, column = injected[node], me.impedances[node]
            for other in range(len(column)):
                volts[other] += column[other] * current
    for port in ports:
        u = port.emf
        for k in range(port.terms):
            u += port.weights[k] * volts[port.nodes[k]]
        port.u = u
    for port in ports:
        driven = 0.0
        for k in range(port.width):
            driven += port.g[k] * ports[port.first + k].u
        port.i, port.last_history = driven + port.history, port.history
        port.history = port.sign * driven
    for port in ports:
        for k in range(port.width):
            port.history += port.carry[k] * ports[port.first + k].i
