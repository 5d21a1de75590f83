"""From a scenario to certified plans: goals, the multistart, the receding horizon and the certificate."""
