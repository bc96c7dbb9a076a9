"""How people write quantities. Every other package may use it."""
