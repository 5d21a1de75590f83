"""What a search minimises: the ergodic metric, or the time to find a target."""
