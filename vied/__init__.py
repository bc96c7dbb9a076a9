"""A virtual IEC 61850 protection relay."""
