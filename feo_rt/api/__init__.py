"""The supported functions. They check their arguments and call the rooms below."""
