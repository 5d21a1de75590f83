"""The flags that choose a running flight."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feo_services.bus.connection import Connection


def add_flight_choice(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--rig", metavar="RIG.toml", help="the flight of this rig, also on another host")
    group.add_argument("--flight", metavar="ID", type=int, help="which one, if several run on this machine")


def connect_to_choice(arguments: argparse.Namespace) -> "Connection":
    from feo_services.bus.connection import connect

    return connect(arguments.rig, arguments.flight)
