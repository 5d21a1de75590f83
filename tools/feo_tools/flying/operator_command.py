"""`feo go`, `hold`, `resume`, `home`, `land` and `stop`: one acknowledged command to a running flight."""

import argparse
import sys

from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.flying.choice import add_flight_choice, connect_to_choice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flight_choice(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.bus.requests import new_request_id
    from feo_services.messages.streamer import Command

    with connect_to_choice(arguments) as connection:
        ack = connection.ask(Command(request_id=new_request_id(), action=arguments.command))
    if arguments.json:
        print_json({"accepted": ack.accepted, "reason": ack.reason})
    elif ack.accepted:
        print(f"{arguments.command}: accepted")
    else:
        print(f"feo {arguments.command}: refused: {printable(ack.reason)}", file=sys.stderr)
    return 0 if ack.accepted else 1
