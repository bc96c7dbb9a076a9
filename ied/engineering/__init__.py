"""Between SCL and a relay's configuration: design, model, load, and add to an SCD."""
