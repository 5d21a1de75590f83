"""`feo show`."""
