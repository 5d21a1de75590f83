"""One module per `feo` subcommand, each with `add_arguments` and `run`."""
