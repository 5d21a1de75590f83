"""Going home: when to leave, and by which way."""
