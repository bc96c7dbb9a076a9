"""What stands in for a substation: test set, merging units, breakers and replay."""

import vied_aliases as _aliases  # noqa: F401
