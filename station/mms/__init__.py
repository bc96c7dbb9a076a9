"""An IEC 61850 MMS server on libiec61850, with its model built from the SCL."""
