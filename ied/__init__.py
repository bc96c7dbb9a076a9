"""The relay without I/O: its configuration, inputs, outputs and events."""

import vied_aliases as _aliases  # noqa: F401
