"""A test set: plans, stimuli and verdicts, for relays in this process or on the wire."""
