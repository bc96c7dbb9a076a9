"""Who may write which attribute of a control block. The library's write policies skip these."""

from collections.abc import Callable

from ied.engineering.served import REPORT_SETTINGS, Served
from station.mms.clients import host_of, is_trusted
from station.mms.model import Model

_BUFFERED, _UNBUFFERED, _SETTING_GROUPS = 2, 3, 6
_READ = 0
# None of these takes anything from the next client: enabling starts at the oldest report kept.
_SUBSCRIBING = ("Resv", "ResvTms", "RptEna", "GI")
_OPTIONS = ("TrgOps", "OptFlds", "IntgPd", "BufTm", "RptID")


class BlockGuard:
    """`may_confirm` is asked before each CnfEdit, which can no longer be refused afterwards."""

    def __init__(
        self,
        served: Served,
        model: Model,
        has_password: bool,
        may_confirm: Callable[[int], bool],
        warn: Callable[[str], None],
    ) -> None:
        self._fixed = set(REPORT_SETTINGS.values()) - served.writable_in_reports
        self._instances, self._has_password = model.instances, has_password
        self._may_confirm, self._warn = may_confirm, warn

    def allows(
        self, _: int, connection: int, kind: int, __: int, node: int,
        block: bytes | None, part: bytes | None, access: int,
    ) -> bool:  # fmt: skip
        if access == _READ:
            return True
        name, attribute = ((its or b"").decode("ascii", "replace") for its in (block, part))
        if kind == _SETTING_GROUPS:
            return is_trusted(connection) and (
                attribute != "CnfEdit" or self._may_confirm(connection)
            )
        if kind not in (_BUFFERED, _UNBUFFERED):
            return False
        owner = self._instances[node, kind == _BUFFERED, name].owner
        # Most clients set these to subscribe, and an unbuffered block holds nothing to lose.
        is_free = kind == _UNBUFFERED and attribute in _OPTIONS and not self._has_password
        if owner and str(owner) != host_of(connection):
            reason = f"since the SCL gives that block to {owner}"
        elif attribute in self._fixed:
            reason = "since the SCL's ReportSettings do not make it Dyn"
        elif is_free or attribute in _SUBSCRIBING or is_trusted(connection):
            return True
        elif self._has_password:
            reason = "without the password"
        else:
            reason = "without a password; start the relay with VIED_PASSWORD set"
        self._warn(f"MMS from {host_of(connection)} may not write {name}.{attribute[:32]} {reason}")
        return False
