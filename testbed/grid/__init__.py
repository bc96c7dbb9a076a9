"""An electromagnetic-transient simulator. See docs/simulator.md."""
