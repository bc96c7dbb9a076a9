"""Merging units, breakers and the bench, offline and live."""
