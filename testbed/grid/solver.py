"""The compiled time step: nodal analysis with the trapezoidal rule.

After any switching, two half steps of backward Euler damp the rule's numerical ringing. They use
the same matrix, and their history is the mean of the trapezoidal one and the one before.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import PHASES, positive_in
from testbed.grid import converter, instruments, sparse
from testbed.grid.converter import Machine
from testbed.grid.instruments import Channel
from testbed.grid.sparse import Factors, Indices

_NO_CURRENT_A = 1e-3
# A resistance that falls does so in stairs of this many steps, each with new factors.
STEPS_PER_STAIR = 8


class Transposed(Struct):
    """A matrix that gives each phase `own` times its value, `common` times the sum of the three,
    and `mutual` times the sum in the other circuit."""

    own: float
    common: float
    mutual: float


class Branch(Struct):
    """Three phases that store energy: i = G u + history, and then history = sign · G u + carry · i.

    u = emf + v[start] - v[end], less `turns` times the voltage of a transformer's other winding.
    `partner` is the other circuit of a double circuit.
    """

    start: Annotated[Indices, PHASES]
    end: Annotated[Indices, PHASES]
    winding_start: Annotated[Indices, PHASES]
    winding_end: Annotated[Indices, PHASES]
    turns: float
    partner: int
    sign: float
    g: Transposed
    carry: Transposed

    emf: Annotated[Floats, PHASES]
    u: Annotated[Floats, PHASES]
    i: Annotated[Floats, PHASES]
    history: Annotated[Floats, PHASES]
    last_history: Annotated[Floats, PHASES]
    sum_u: float
    sum_history: float


class Contact(Struct):
    """One that is `parting` opens at its next current zero.

    After the step `grows_from`, each stair multiplies `siemens` by `growth`, up to `most_siemens`.
    """

    start: int
    end: int
    siemens: float
    closed: bool
    parting: bool
    i: float
    grows_from: int
    growth: float
    most_siemens: float


class Core(Struct):
    """A two-slope core. Past the knee, `contact` closes until its current is spent."""

    contact: int
    neutral: int
    knee_vs: float
    flux_vs: float
    u: float


class State(NamedTuple):
    """The earth is last in `volts` and the matrices. `nodal` leaves the contacts out."""

    branches: Sequence[Branch]
    contacts: Sequence[Contact]
    cores: Sequence[Core]
    machines: Sequence[Machine]
    channels: Sequence[Channel]
    nodal: Floats
    scratch: Floats
    factors: Factors
    volts: Floats


@releasing_kernel
def advance(
    me: State, step: int, stop: int, switched: bool, step_s: float, nominal: float, out: Floats
) -> tuple[int, bool]:
    """Go from `step` to `stop`, or until a contact moves: returns how far, and whether one did.

    `out` gets a row of measurements for each step.
    """
    moved, row, is_stale = False, 0, True
    while step < stop and not moved:
        step += 1
        if is_stale:
            _factorise(me)
        for machine in me.machines:
            _drive(me, machine, step * step_s, step_s, nominal)
        for _ in range(2 if switched else 1):
            if switched:
                for branch in me.branches:
                    for p in range(PHASES):
                        branch.history[p] = (branch.history[p] + branch.last_history[p]) / 2
            _solve(me)
        switched = is_stale = False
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
                contact.closed, contact.parting, moved = False, False, True
            contact.i = i
            is_growing = contact.siemens < contact.most_siemens and step > contact.grows_from
            if is_growing and step % STEPS_PER_STAIR == 0:
                contact.siemens = min(contact.siemens * contact.growth, contact.most_siemens)
                is_stale = True
        for core in me.cores:
            moved |= _saturates(core, me.contacts[core.contact], me.volts, step_s)
    return step, moved


@kernel
def _saturates(me: Core, contact: Contact, volts: Floats, step_s: float) -> bool:
    u = volts[contact.start] - volts[me.neutral]
    me.flux_vs += step_s * (u + me.u) / 2
    me.u = u
    if contact.closed or abs(me.flux_vs) < me.knee_vs or u * me.flux_vs <= 0:
        return False
    contact.closed = contact.parting = True
    contact.i = 0.0
    return True


@kernel
def _factorise(me: State) -> None:
    matrix = me.scratch
    sparse.copy_entries(me.factors, me.nodal, matrix)
    for contact in me.contacts:
        if contact.closed:
            matrix[contact.start, contact.start] += contact.siemens
            matrix[contact.end, contact.end] += contact.siemens
            matrix[contact.start, contact.end] -= contact.siemens
            matrix[contact.end, contact.start] -= contact.siemens
    sparse.factorise(me.factors, matrix)


@kernel
def _drive(me: State, machine: Machine, time_s: float, step_s: float, nominal: float) -> None:
    branch = me.branches[machine.branch]
    v = i = 0j
    for p in range(PHASES):
        axis = positive_in(p, 2 / 3 + 0j).conjugate()
        v += axis * me.volts[branch.end[p]]
        i += axis * branch.i[p]
    v, i = v * (1 / machine.peak_volts), i * (1 / machine.peak_amperes)
    emf = converter.drive(machine, v, i, time_s, step_s, nominal)
    for p in range(PHASES):
        branch.emf[p] = positive_in(p, emf).real * machine.peak_volts


@kernel
def _solve(me: State) -> None:
    branches, volts, earth = me.branches, me.volts, len(me.volts) - 1
    for node in range(len(volts)):
        volts[node] = 0.0
    for branch in branches:
        for p in range(PHASES):
            current = branch.history[p] + branch.g.own * branch.emf[p]  # the EMFs add up to zero
            # Each sum waits for the one before it, and most branches would add to the earth's.
            if branch.start[p] != earth:
                volts[branch.start[p]] -= current
            if branch.end[p] != earth:
                volts[branch.end[p]] += current
            if branch.turns:
                volts[branch.winding_start[p]] += branch.turns * current
                volts[branch.winding_end[p]] -= branch.turns * current
    sparse.solve(me.factors, volts)
    volts[-1] = 0.0
    for branch in branches:
        _take_voltages(branch, volts)
    for branch in branches:
        _carry_on(branch, branches[branch.partner])


@kernel
def _take_voltages(me: Branch, volts: Floats) -> None:
    sum_u = sum_history = 0.0
    for p in range(PHASES):
        u = me.emf[p] + volts[me.start[p]] - volts[me.end[p]]
        if me.turns:
            u -= me.turns * (volts[me.winding_start[p]] - volts[me.winding_end[p]])
        me.u[p] = u
        sum_u += u
        sum_history += me.history[p]
    me.sum_u, me.sum_history = sum_u, sum_history


@kernel
def _carry_on(me: Branch, other: Branch) -> None:
    """The two circuits of a double circuit have the same matrices."""
    g, carry = me.g, me.carry
    shared = g.common * me.sum_u + g.mutual * other.sum_u
    others_shared = g.common * other.sum_u + g.mutual * me.sum_u
    sum_i = g.own * me.sum_u + PHASES * shared + me.sum_history
    others_sum_i = g.own * other.sum_u + PHASES * others_shared + other.sum_history
    carried = carry.common * sum_i + carry.mutual * others_sum_i
    for p in range(PHASES):
        driven = g.own * me.u[p] + shared
        me.i[p], me.last_history[p] = driven + me.history[p], me.history[p]
        me.history[p] = me.sign * driven + carry.own * me.i[p] + carried
