"""One-shot and receding-horizon planners, the plan type and its certificate."""
