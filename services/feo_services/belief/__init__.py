"""The belief service: a Bayesian filter for target search that steers the planner's map."""
