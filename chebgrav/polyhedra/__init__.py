"""Bodies of constant density that are bounded by triangles: their files, exact field and tables."""
