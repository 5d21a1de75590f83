"""What surrounds the simulated vehicles: cameras, payload, and the record of the truth."""
