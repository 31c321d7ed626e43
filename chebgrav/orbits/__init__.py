"""Time, frames, forces and integrators."""
