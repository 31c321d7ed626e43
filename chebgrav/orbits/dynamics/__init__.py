"""The compiled equations of motion, and the memory that they work in."""
