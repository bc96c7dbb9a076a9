"""The station's process. `vied run` starts it with the capabilities that it may keep, and three
descriptors: its orders, the shared memory, and a socket to the relay."""

import sys

from processbus import capabilities

if __name__ == "__main__":
    kept, *descriptors = map(int, sys.argv[1:])
    # Before any library can start a thread, which would have capabilities of its own.
    capabilities.keep_only(kept)

    from station.process import main

    main(*descriptors)
