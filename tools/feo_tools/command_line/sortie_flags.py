"""The flags of a search that takes more than one battery."""

import argparse
from pathlib import Path


def add_sortie_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--continue",
        dest="earlier_log",
        type=Path,
        metavar="L.mcap",
        help="carry on that flight's coverage, map and belief",
    )
    parser.add_argument(
        "--return-home",
        action="store_true",
        help="fly back and land on the pad, early enough for the battery",
    )
