"""`feo timing`: the real pipeline with the motors off, measured beside the bare machine."""
