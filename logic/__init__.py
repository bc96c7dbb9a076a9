"""Measurement and protection: samples in, decisions out. Knows no protocol, clock or socket."""

import vied_aliases as _aliases  # noqa: F401
