"""The integrators, the choice between them, and their dense output."""
