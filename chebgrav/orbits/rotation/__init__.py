"""The orientation of bodies over time."""
