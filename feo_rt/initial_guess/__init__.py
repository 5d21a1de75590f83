"""First guesses, as geometric paths that any model can follow. They decide where the solver ends up."""
