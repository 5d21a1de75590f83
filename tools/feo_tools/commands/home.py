"""`feo home`."""

from feo_tools.flying.operator_command import add_arguments, run

__all__ = ["add_arguments", "run"]
