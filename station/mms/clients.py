"""Who is at the other end of a connection, and whether they gave the password."""

from station.mms.library import call

TRUSTED = 1


def is_trusted(connection: int) -> bool:
    return bool(call("ClientConnection_getSecurityToken", "p:p", connection) == TRUSTED)


def address_of(connection: int) -> str:
    """As HOST:PORT."""
    return str((call("ClientConnection_getPeerAddress", "s:p", connection) or b"").decode())


def host_of(connection: int) -> str:
    return address_of(connection).rpartition(":")[0]
