"""The limits that a plan keeps, as the solver sees them. The certificate checks the real ones."""
