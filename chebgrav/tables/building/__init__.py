"""Computing a table's coefficients, on threads or on a cluster."""
