"""Every function that a relay can have."""

from collections.abc import Iterable

from logic.breaker import BREAKER
from logic.function import AnyFunction
from logic.functions.breaker_control import BREAKER_CONTROL
from logic.functions.breaker_failure import BREAKER_FAILURE
from logic.functions.bus_differential import BUS_PERCENT, BUS_REPORT, BUS_SEQUENCE
from logic.functions.ct_supervision import CT_SUPERVISION
from logic.functions.directional import NEGATIVE_DIRECTION, PHASE_DIRECTION, SUPERIMPOSED_DIRECTION
from logic.functions.directional_earth import DIRECTIONAL_EARTH
from logic.functions.distance import ZONE_1, ZONE_2, ZONE_3
from logic.functions.fault_report import FAULT_REPORT
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.functions.index_direction import INDEX_DIRECTION
from logic.functions.index_scheme import INDEX_SCHEME
from logic.functions.line_differential import ALPHA, INCREMENTAL, PERCENT
from logic.functions.no_trip_report import NO_TRIP_REPORT
from logic.functions.off_frequency import FREQUENCY_RATE, OVERFREQUENCY, UNDERFREQUENCY
from logic.functions.open_pole import OPEN_POLE
from logic.functions.overcurrent import EARTH_OVERCURRENT, PHASE_OVERCURRENT
from logic.functions.parallel import PARALLEL_CROSS, PARALLEL_Q, PARALLEL_SINGLE
from logic.functions.pilot_schemes import DCB, DUTT, POTT, PUTT
from logic.functions.pole_discordance import POLE_DISCORDANCE
from logic.functions.power_swing import POWER_SWING
from logic.functions.reclosing import RECLOSING
from logic.functions.single_pole import SINGLE_POLE
from logic.functions.switch_onto_fault import SWITCH_ONTO_FAULT
from logic.functions.synchro_check import SYNCHRO_CHECK
from logic.functions.transfer_trip import TRANSFER_TRIP
from logic.functions.trip import ANY_TRIP, TRIP
from logic.functions.voltage import OVERVOLTAGE_1, OVERVOLTAGE_2, UNDERVOLTAGE_1, UNDERVOLTAGE_2
from logic.system import FEEDER, LINE, STREAMS, SYSTEM

# These fill a bay's FaultReport.
REPORTS: tuple[AnyFunction, ...] = (FAULT_REPORT, BUS_REPORT)

FUNCTIONS: list[AnyFunction] = [
    SYSTEM, LINE, FEEDER, STREAMS, BREAKER, *REPORTS,
    FUSE_FAILURE, POWER_SWING, OPEN_POLE, CT_SUPERVISION,
    INCREMENTAL, PERCENT, ALPHA,
    BUS_SEQUENCE, BUS_PERCENT,
    PARALLEL_Q, PARALLEL_SINGLE, PARALLEL_CROSS,
    INDEX_DIRECTION, PHASE_DIRECTION, NEGATIVE_DIRECTION, SUPERIMPOSED_DIRECTION,
    ZONE_1, ZONE_2, ZONE_3, SWITCH_ONTO_FAULT,
    INDEX_SCHEME, DUTT, PUTT, POTT, DCB,
    PHASE_OVERCURRENT, EARTH_OVERCURRENT, DIRECTIONAL_EARTH,
    UNDERVOLTAGE_1, UNDERVOLTAGE_2, OVERVOLTAGE_1, OVERVOLTAGE_2,
    UNDERFREQUENCY, OVERFREQUENCY, FREQUENCY_RATE,
    TRIP, SINGLE_POLE, BREAKER_FAILURE, TRANSFER_TRIP,
    SYNCHRO_CHECK, BREAKER_CONTROL, RECLOSING, POLE_DISCORDANCE,
    ANY_TRIP, NO_TRIP_REPORT,
]  # fmt: skip


def set_users_functions(functions: Iterable[AnyFunction]) -> None:
    """They run last, but for the trip that collects their decisions."""
    own = [its for its in FUNCTIONS if not its.is_users]
    FUNCTIONS[:] = [*own[: own.index(TRIP)], *functions, *own[own.index(TRIP) :]]
