"""Point-mass fields and their estimation."""
