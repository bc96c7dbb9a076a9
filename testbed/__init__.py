"""What stands in for a substation: test set, merging units, breakers and replay."""
