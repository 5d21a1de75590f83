"""`feo calibrate`: gathers the data for a fit, and files the result."""
