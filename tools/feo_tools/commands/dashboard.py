"""`feo dashboard`: watch and command a running flight from another shell."""

import argparse

from feo_tools.flying.choice import add_flight_choice, connect_to_choice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flight_choice(parser)
    parser.add_argument("--headless", action="store_true", help="print status lines instead")


def run(arguments: argparse.Namespace) -> int:
    from feo_tools.dashboard.remote import watch

    with connect_to_choice(arguments) as connection:
        watch(connection, arguments.headless)
    return 0
