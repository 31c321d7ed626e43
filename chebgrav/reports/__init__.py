"""Accuracy studies and the pages that show them."""
