"""As `setcap cap_net_raw+p`: Docker passes no capability to a user but through a file."""

import os
import struct
from pathlib import Path

REVISION_2, CAP_NET_RAW = 0x02000000, 1 << 13
PERMITTED = struct.pack("<5I", REVISION_2, CAP_NET_RAW, 0, 0, 0)

for interpreter in Path("/opt/vied/bin").glob("python*"):
    os.setxattr(interpreter, "security.capability", PERMITTED)
