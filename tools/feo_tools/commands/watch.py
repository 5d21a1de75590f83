"""`feo watch`: serve the report's page for the flight in progress, and for each that follows."""

import argparse
import os
import signal
import sys
import threading
from contextlib import suppress

from feo_rt.errors import FeoError, InputError
from feo_tools.flying.choice import add_flight_choice
from feo_tools.watch import NICENESS
from feo_tools.watch.address import add_address_flags, address_line, listen


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flight_choice(parser)
    add_address_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    os.nice(NICENESS)
    from feo_rt.files.rig import load_rig
    from feo_services.bus.addresses import Addresses
    from feo_services.bus.flights import addresses_of, find_flight
    from feo_tools.watch.server import PageServer

    rig = load_rig(arguments.rig) if arguments.rig else None

    def locate() -> Addresses:
        return addresses_of(rig) if rig else find_flight(arguments.flight)

    try:
        locate().require_keys_beyond_loopback()
    except FeoError as error:  # With no flight yet it waits, but it cannot guess which of several is meant.
        if isinstance(error, InputError) or arguments.flight is not None:
            raise
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), PageServer(listen(arguments.host, arguments.port)) as server:
        print(address_line(server.socket), flush=True)
        print("feo watch: Ctrl-C ends the view, and leaves the flight alone", file=sys.stderr)
        from feo_tools.watch.follow import follow_flights  # It loads while the waiting page is served.

        follow_flights(locate, server, threading.Event())
    return 0
