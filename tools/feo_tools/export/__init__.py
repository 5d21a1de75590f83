"""A flight log in formats that other programs read."""
