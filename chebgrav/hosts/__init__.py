"""Tables and fields inside other programs: C, Fortran, Orekit, Basilisk, REBOUND and any integrator."""
