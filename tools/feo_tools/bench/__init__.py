"""The studies of `feo bench`, and the rivals that they time our solvers against."""
