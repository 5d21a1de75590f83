"""The simulator: vehicles, their firmware and a mocap system, against the wall clock or in simulated time."""
