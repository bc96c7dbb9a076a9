"""Every function that a relay can have."""

from logic.function import AnyFunction
from logic.functions.fault_report import FAULT_REPORT
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.functions.index_direction import INDEX_DIRECTION
from logic.functions.index_scheme import INDEX_SCHEME
from logic.functions.trip import TRIP
from logic.system import LINE, STREAMS, SYSTEM

FUNCTIONS: tuple[AnyFunction, ...] = (
    SYSTEM,
    LINE,
    STREAMS,
    FAULT_REPORT,
    FUSE_FAILURE,
    INDEX_DIRECTION,
    INDEX_SCHEME,
    TRIP,
)
