"""One module for each format of gravity file, and what they share. registry.py lists them."""
