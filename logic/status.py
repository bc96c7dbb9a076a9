"""What a function tells the world, and what it hears from other devices."""

from enum import IntEnum

from compiled.kernel import kernel
from compiled.struct import Byte, Struct, pointer_to

STATE_SHIFT = 3


class Direction(IntEnum):
    UNKNOWN = 0
    FORWARD = 1
    REVERSE = 2


class Blocked(IntEnum):
    NO = 0
    NO_SAMPLES = 1
    UNSETTLED = 2
    FAILED = 32
    NOT_WIRED = 33
    FUSE_FAILURE = 3
    NO_CHANNEL = 4
    NOT_SYNCHRONISED = 5
    ONE_CIRCUIT = 6
    STANDING = 7
    OPEN_CT = 8


REASONS = {
    Blocked.NO_SAMPLES: "samples are missing or invalid",
    Blocked.FAILED: "it raised an error, and is off until the relay is restarted",
    Blocked.NOT_WIRED: "the breaker is not wired for it; see 'vied new --help'",
    Blocked.UNSETTLED: "waiting for a steady state to remember",
    Blocked.FUSE_FAILURE: "the voltage cannot be trusted (VT fuse failure)",
    Blocked.NO_CHANNEL: "the channel from the far end is lost",
    Blocked.NOT_SYNCHRONISED: "the streams are not on one clock (smpSynch)",
    Blocked.ONE_CIRCUIT: "one circuit is out of service",
    Blocked.STANDING: "the currents differ with no fault to explain it; check clocks and CTs",
    Blocked.OPEN_CT: "a CT circuit is open",
}


class Reason(IntEnum):
    """Why a function that runs does not operate. From `OPEN_CT` on, a supervision withholds it."""

    BELOW_PICKUP = 0
    OUTSIDE_ZONE = 1
    NOT_FORWARD = 2
    NO_PERMISSION = 3
    NOT_ARMED = 4
    TIMING = 5
    NONE = 6
    OPEN_CT = 7
    OPEN_POLE = 8
    BEHIND = 9
    FAR_INVERTER = 10
    LOAD = 11
    SWING = 12
    OTHER_PHASE = 13
    WEAK_SOURCE = 14
    SATURATION = 15
    TRANSIENT = 16
    EXTERNAL_FAULT = 17
    SWITCHING = 18
    INRUSH = 32
    PASSES_THROUGH = 33


WHY = {
    Reason.BELOW_PICKUP: "below pickup",
    Reason.OUTSIDE_ZONE: "outside the zone",
    Reason.NOT_FORWARD: "the fault was not seen ahead",
    Reason.NO_PERMISSION: "the far end did not permit it",
    Reason.NOT_ARMED: "not armed in this state of the breakers",
    Reason.TIMING: "timing",
    Reason.OPEN_CT: "a CT circuit is open",
    Reason.OPEN_POLE: "a pole is open",
    Reason.BEHIND: "a fault was seen behind",
    Reason.FAR_INVERTER: "the current may be the far inverter's, to a fault behind",
    Reason.LOAD: "the impedance is that of load",
    Reason.SWING: "a power swing",
    Reason.OTHER_PHASE: "another phase's fault misleads this one",
    Reason.WEAK_SOURCE: "behind a weak source, the fault is not proved to be on the line",
    Reason.SATURATION: "a CT is saturated",
    Reason.TRANSIENT: "the measurement has not settled (window or CVT)",
    Reason.EXTERNAL_FAULT: "an external fault may be saturating a CT",
    Reason.SWITCHING: "a breaker has just moved",
    Reason.INRUSH: "the current is a transformer's inrush",
    Reason.PASSES_THROUGH: "the far end's samples show that the current passes through the line",
}


class Status(Struct):
    """The outputs fill eight bytes, so that one comparison shows whether any has changed.

    `reason` lies beyond them: it is read when a fault is reviewed, and wakes nobody.
    """

    start: bool
    operate: bool
    phases: Byte  # bit 0 is phase A; from STATE_SHIFT on, a function that has steps numbers them
    direction: Direction
    blocked: Blocked
    send: bool
    send_forward: bool
    send_weak: bool
    reason: Reason


class Word(Struct):
    """Any eight bytes, seen as one number."""

    value: int


word_at = pointer_to(Word)


class Signal(Struct):
    """A binary input. It is false whenever it is not valid."""

    on: bool
    valid: bool


@kernel
def block(status: Status, reason: Blocked) -> None:
    """Drop every output."""
    status.start = status.operate = False
    status.send = status.send_forward = status.send_weak = False
    status.phases = 0
    status.direction = Direction.UNKNOWN
    status.blocked = reason


@kernel
def conclude(status: Status, operate: bool, phases: int) -> None:
    """Phases only accumulate during one operation, so that a flicker sends no new message."""
    status.phases = status.phases | phases if operate else 0
    status.operate = operate


@kernel
def show(status: Status, state: IntEnum, phases: int) -> None:
    status.phases = state + 0 << STATE_SHIFT | phases


@kernel
def point(status: Status, forward: bool, reverse: bool) -> None:
    """A directional element's outputs. Reverse wins."""
    status.blocked = Blocked.NO
    status.start = forward or reverse
    status.direction = (
        Direction.REVERSE if reverse else Direction.FORWARD if forward else Direction.UNKNOWN
    )
