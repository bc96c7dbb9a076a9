"""Phasors, frequency, loops, poles and saturation: the quantities that elements judge."""
