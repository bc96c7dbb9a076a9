"""Users' own functions: what they see, how they are compiled, and how they join a relay."""
