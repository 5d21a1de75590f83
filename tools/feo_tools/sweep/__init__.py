"""`feo sweep`: a grid of runs, spread over processes or a cluster."""
