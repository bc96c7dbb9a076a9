"""A virtual IEC 61850 protection relay."""

import vied_aliases as _aliases  # noqa: F401
