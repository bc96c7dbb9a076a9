"""What withholds an element: each for one physical reason, for a bounded time, and saying so."""
