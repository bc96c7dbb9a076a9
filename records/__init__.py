"""COMTRADE records, in and out."""
