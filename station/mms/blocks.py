"""Who may write which attribute of a control block. The library's write policies skip these."""

from collections.abc import Callable

from station.mms.clients import host_of, is_trusted

_BUFFERED, _UNBUFFERED, _SETTING_GROUPS = 2, 3, 6
_READ = 0
# None of these takes anything from the next client: enabling starts at the oldest report kept.
_SUBSCRIBING = ("Resv", "ResvTms", "RptEna", "GI")
_OPTIONS = ("TrgOps", "OptFlds", "IntgPd", "BufTm", "RptID")


class BlockGuard:
    """`may_confirm` is asked before each CnfEdit, which can no longer be refused afterwards."""

    def __init__(
        self, has_password: bool, may_confirm: Callable[[int], bool], warn: Callable[[str], None]
    ) -> None:
        self._has_password, self._may_confirm, self._warn = has_password, may_confirm, warn

    def allows(
        self, _: int, connection: int, kind: int, __: int, ___: int,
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
        # Most clients set these to subscribe, and an unbuffered block holds nothing to lose.
        is_free = kind == _UNBUFFERED and attribute in _OPTIONS and not self._has_password
        if is_free or attribute in _SUBSCRIBING or is_trusted(connection):
            return True
        remedy = "" if self._has_password else "; start the relay with VIED_PASSWORD set"
        self._warn(
            f"MMS from {host_of(connection)} may not write {name}.{attribute[:32]} "
            f"without the password{remedy}"
        )
        return False
