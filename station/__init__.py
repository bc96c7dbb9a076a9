"""The slow side of a relay, in its own process: records, MMS, MQTT and the web page."""

import vied_aliases as _aliases  # noqa: F401
