"""Plans that are written from an SCL file. What they expect never comes from running a relay."""
