"""The field's high terms along an orbit, kept for later iterations of a fit."""
