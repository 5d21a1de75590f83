"""Studies of how soon a target is found: the goal `find` beside its rivals, by the exact measure."""
