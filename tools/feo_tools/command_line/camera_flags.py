"""The flags of a search with a camera, as `feo fly` and `feo sweep fly` have them."""

import argparse
from typing import TYPE_CHECKING

from feo_rt.errors import InputError

if TYPE_CHECKING:
    from feo_rt.model.scenario import Scenario

_MOST_FINDS = 10_000
_TAG_PAPER_M = 0.125  # a 10 cm tag with its white margin


def add_camera_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--camera",
        action="store_true",
        help="simulate a camera: targets are AprilTags, seen only in its frames",
    )
    parser.add_argument(
        "--detector",
        metavar="MODULE:FUNCTION",
        help="your own function, or a family of tags such as aruco-4x4",
    )
    parser.add_argument(
        "--stop-on-find",
        type=_count,
        nargs="?",
        const=1,
        default=0,
        metavar="N",
        help="end the search once N targets (default: 1) are confirmed",
    )


def searching(scenario: "Scenario", has_camera: bool, detector: str | None, stop_on_find: int) -> "Scenario":
    """A camera or --stop-on-find turns the belief on, and a camera expects tags. What is written stays."""
    from feo_rt.config.camera import check_detector
    from feo_rt.config.scenario import ScenarioSpec
    from feo_rt.files.settings import lower_keys, parse_toml
    from feo_rt.model.load import with_overrides

    if detector is not None:
        check_detector(detector, "--detector")
        if not has_camera:
            fix = "Add --camera in the simulator, or a [vehicles.camera] table to the rig."
            raise InputError("this flight has no camera", fix, place="--detector")
    if not (has_camera or stop_on_find):
        return scenario
    written = lower_keys(parse_toml(scenario.files.toml), ScenarioSpec).get("belief", {})
    usual = {"enabled": True} | ({"target_size": _TAG_PAPER_M} if has_camera else {})
    scenario = with_overrides(scenario, {f"belief.{key}": usual[key] for key in usual if key not in written})
    if stop_on_find and not scenario.spec.belief.enabled:
        fix = "Add --set belief.enabled=true."
        raise InputError(
            "the scenario turns the belief off, so nothing is found", fix, place="--stop-on-find"
        )
    return scenario


def check_finds_left(scenario: "Scenario", stop_on_find: int) -> None:
    from feo_services.log.earlier import EarlierFlights

    belief = EarlierFlights(scenario).belief if stop_on_find else None
    if belief and len(belief.finds) >= stop_on_find:
        fix = f"They count too, so give --stop-on-find {len(belief.finds) + 1} for one more."
        raise InputError(
            f"the earlier flights found {len(belief.finds)} already", fix, place="--stop-on-find"
        )


def _count(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and 1 <= int(text[:9]) <= _MOST_FINDS):
        raise argparse.ArgumentTypeError(f"give a number of targets from 1 to {_MOST_FINDS:,}, not {text!r}")
    return int(text)
