"""What every fit uses: weighted least squares, and observed orbits as a problem for it."""
