"""What the functions that move one breaker tell each other. See docs/reclosing.md."""

from enum import IntEnum

from compiled.struct import Struct
from logic.bay import Bay


class Hindrance(IntEnum):
    """Why a breaker is not closed, or not opened."""

    NONE = 0
    FINAL_TRIP = 1
    FAULT_REMAINS = 2
    BREAKER_FAILED = 3
    FAR_LOCKOUT = 4
    BLOCKED = 5
    OPERATOR = 6
    NOT_OPEN = 7
    NOT_CLOSED = 8
    TRIPPING = 9
    FAR_NOT_CLOSED = 10
    NO_VOLTAGES = 11
    VT_IN_DOUBT = 12
    FAR_NOT_OPEN = 13
    OUT_OF_STEP = 14
    VOLTAGE = 15


HINDRANCES = {
    Hindrance.FINAL_TRIP: "the trip was not by instantaneous line protection",
    Hindrance.FAULT_REMAINS: "the fault is still there",
    Hindrance.BREAKER_FAILED: "the breaker failed",
    Hindrance.FAR_LOCKOUT: "the far end will not reclose",
    Hindrance.BLOCKED: "the block input is on",
    Hindrance.OPERATOR: "the breaker was operated",
    Hindrance.NOT_OPEN: "the breaker is not known to be open",
    Hindrance.NOT_CLOSED: "the breaker did not close",
    Hindrance.TRIPPING: "a trip stands",
    Hindrance.FAR_NOT_CLOSED: "the far end has not closed",
    Hindrance.NO_VOLTAGES: "a voltage is missing, or the two are not on one clock",
    Hindrance.VT_IN_DOUBT: "a VT's fuse may have blown",
    Hindrance.FAR_NOT_OPEN: "the line seems dead, but the far end is not known to be open",
    Hindrance.OUT_OF_STEP: "the two sides are out of step",
    Hindrance.VOLTAGE: "the two sides are not live or dead as the settings allow",
}


class Coordination(Struct):
    # From the trip and from breaker control.
    is_final: bool  # the present trip forbids reclosing
    is_operated: bool
    has_open_pole: bool  # at either end, after our own trip of one
    # From the recloser, if it is in trip mode.
    recloses: bool
    is_ready: bool
    in_dead_time: bool
    gave_up: bool  # with one pole open


def coordination(bay: Bay) -> Coordination:
    return Coordination()
