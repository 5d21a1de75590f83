"""The flags that say what a recording does not. The reader's messages name them."""

import argparse


def add_recording_flags(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--body", metavar="NAME", help="the rigid body or marker to follow")
    parser.add_argument("--units", help="m, cm, mm, ft or in, if a recording does not say")
    parser.add_argument("--up-axis", choices=("y", "z"), help="of a recording")
