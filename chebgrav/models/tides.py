"""The Earth's permanent tide, by which C̄20 differs between tide systems (IERS Conventions 2010, 6.2.2)."""

K20 = 0.30190  # the nominal Love number
_DIRECT = 4.4228e-8 * -0.31460  # A0 H0: the time average of the tide-raising potential, as a C̄20


def permanent_tide(tide_system: str, k20: float = K20) -> float:
    """C̄20 in a tide system, less C̄20 in the tide-free system."""
    return {"tide_free": 0.0, "zero_tide": k20, "mean_tide": 1 + k20}[tide_system] * _DIRECT
