"""A user's record as a relay's input: sources, mapping and plausibility."""
