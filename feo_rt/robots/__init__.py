"""Planning for robots other than the double integrator: any model that can take a step."""
