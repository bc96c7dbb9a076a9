"""Where a routed control block's datagrams go, and what they must be secured with."""

from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address

from processbus.routed.session import PORT

EXPEDITED = 46 << 2  # the traffic class of DSCP 46


class Security(IntEnum):
    """SCL's securityEnable. Each includes the one before."""

    NONE = 0
    SIGNATURE = 1
    ENCRYPTION = 2


@dataclass(frozen=True)
class Route:
    """`mac` stands for the destination in the frames that a link takes and gives.

    `sender` is the IED, `source` its address if that is known, and `only_from` the source that a
    multicast group is joined for. With `tells_time`, the sender's IVs hold the time of sending.
    A block that sends nothing for `silence_s` has failed.
    """

    sender: str
    ethertype: int
    appid: int
    mac: bytes
    destination: IPv4Address
    port: int = PORT
    security: Security = Security.ENCRYPTION
    source: IPv4Address | None = None
    only_from: IPv4Address | None = None
    traffic_class: int = EXPEDITED
    tells_time: bool = False
    silence_s: float = 1.0
