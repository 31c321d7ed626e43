"""Many orbits at once: lock-step propagation, its results and their store."""
