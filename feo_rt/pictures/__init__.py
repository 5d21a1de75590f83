"""Pictures of a scenario and of a plan."""
