"""`feo plan`."""
