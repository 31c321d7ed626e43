"""One reader per layout of gravity file, and what they share."""
