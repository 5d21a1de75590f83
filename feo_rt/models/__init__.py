"""How vehicles move: the double integrator, and any model that can take a step."""
