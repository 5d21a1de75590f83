"""`feo calibrate`: fit a part of the rig file."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.recording_flags import add_recording_flags

if TYPE_CHECKING:
    from feo_rt.estimation.fits import Fit
    from feo_tools.calibrate.sources import Source

_KINDS = {
    "frame": "the mocap-to-arena transform, from surveyed points",
    "marker": "where the markers sit on the vehicle, from turning it about its centre",
    "noise": "mocap noise, from a vehicle at rest",
    "delay": "the delay from setpoint to motion, from a flight",
    "drag": "sideways rotor drag, from a flight",
    "footprint": "footprint radius per height, from measured pairs or a field of view",
    "camera": "a camera's lens, mount, delay and chance of detection, from a flight over one tag",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subparsers = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    kinds = {
        kind: subparsers.add_parser(kind, help=summary, description=summary, allow_abbrev=False)
        for kind, summary in _KINDS.items()
    }
    parser.set_defaults(source=None, vehicle=0, body=None, units=None, up_axis=None, scenario=None)
    kinds["frame"].add_argument(
        "survey", metavar="POINTS.csv", type=Path, help="x, y, z, in the order visited"
    )
    kinds["marker"].add_argument(
        "--marker-height", metavar="M", type=_finite, help="metres from its centre up to the tracked origin"
    )
    kinds["delay"].add_argument("source", metavar="FILE", type=Path, help="a log, or a CSV with setpoints")
    kinds["drag"].add_argument("source", metavar="L.mcap", type=Path, help="the log of a flight")
    kinds["camera"].add_argument("source", metavar="L.mcap", type=Path, help="the log of that flight")
    kinds["camera"].add_argument(
        "--tag",
        metavar="M",
        type=_finite,
        nargs="+",
        required=True,
        help="where its centre lay: X Y, or X Y Z",
    )
    kinds["camera"].add_argument(
        "--scenario", metavar="S.toml", type=Path, help="with --apply: gets the footprint and the detector"
    )
    given = kinds["footprint"].add_mutually_exclusive_group(required=True)
    given.add_argument(
        "pairs", metavar="PAIRS.csv", type=Path, nargs="?", help="height, and radius or diameter"
    )
    given.add_argument("--fov-deg", metavar="DEG", type=_finite, nargs="+", help="full angles of the view")
    for kind in ("frame", "marker", "noise"):
        kinds[kind].add_argument(
            "--from", dest="source", metavar="FILE", type=Path, help="a log or a recording"
        )
    for kind, subparser in kinds.items():
        subparser.add_argument("--rig", metavar="RIG.toml", type=Path, help="the rig to measure or to change")
        subparser.add_argument("--apply", action="store_true", help="also put the result into that file")
        subparser.add_argument("--out", metavar="FILE", type=Path, help=f"default: calibration/{kind}-N.toml")
        if kind != "footprint":
            subparser.add_argument("--vehicle", metavar="N", type=int, default=0, help="of the rig, from 0")
        if kind not in ("footprint", "drag", "camera"):
            add_recording_flags(subparser)
        add_json_flag(subparser)


def run(arguments: argparse.Namespace) -> int:
    from feo_rt.files.rig import load_rig
    from feo_tools.calibrate import results
    from feo_tools.calibrate.camera import edited_scenario
    from feo_tools.calibrate.sources import Source, vehicle_of
    from feo_tools.command_line.outfile import check_output
    from feo_tools.logs.info import warn

    changed = [path for path in (arguments.rig, arguments.scenario) if path and arguments.apply]
    if arguments.apply and not changed:
        raise InputError("--apply has no rig file to change", "Add --rig RIG.toml.")
    if arguments.scenario and not arguments.apply:
        raise InputError("only --apply changes it", "Add --apply, or leave it out.", place="--scenario")
    source = Source(load_rig(arguments.rig) if arguments.rig else None, arguments.vehicle, arguments.body)
    if source.rig:
        vehicle_of(source.rig, arguments.vehicle)
    for file in changed:
        check_output(file)
    path = results.result_path(arguments.kind, arguments.out)
    fit, for_scenario = _fit(arguments, source)
    result = results.summary(fit, arguments.vehicle) | ({"scenario": for_scenario} if for_scenario else {})
    texts = {}
    if arguments.rig in changed:
        texts[arguments.rig], result["replaced"] = results.edited_rig(arguments.rig, fit, arguments.vehicle)
    if arguments.scenario:
        texts[arguments.scenario] = edited_scenario(arguments.scenario, for_scenario)
    origin = arguments.source or vars(arguments).get("pairs") or vars(arguments).get("fov_deg") or "live"
    results.write_result(path, result, str(origin))
    for file, text in texts.items():
        results.rewrite(file, text)
    warnings = source.warnings() + fit.notes
    if arguments.json:
        print_json({"kind": arguments.kind, **result, "file": str(path), "warnings": warnings})
    else:
        ending = (
            f"and changed {' and '.join(map(str, texts))}" if texts else "(--apply also changes the rig file)"
        )
        print(printable("\n".join([*results.lines(result), f"Wrote {path} {ending}"])))
    warn("calibrate", warnings)
    return 0


def _fit(arguments: argparse.Namespace, source: "Source") -> tuple["Fit", dict[str, dict[str, Any]]]:
    """What goes into the rig, and what into a scenario."""
    from feo_rt.files.text import blaming
    from feo_tools.calibrate.camera import calibrate_camera

    if arguments.source:
        source.read(arguments.source, arguments.units, arguments.up_axis)
    if (arguments.units or arguments.up_axis) and not source.recording:
        raise InputError(
            "--units and --up-axis are for recordings", "Leave them out: the rig file says both."
        )
    with blaming(arguments.source or ""):
        if arguments.kind == "camera":
            return calibrate_camera(source, arguments.tag)
        return _fit_for_rig(arguments, source), {}


def _fit_for_rig(arguments: argparse.Namespace, source: "Source") -> "Fit":
    from feo_rt.estimation.fits import fit_delay, footprint_of_view
    from feo_tools.calibrate import procedures

    match arguments.kind:
        case "frame":
            return procedures.calibrate_frame(source, arguments.survey)
        case "marker":
            return procedures.calibrate_marker(source, arguments.marker_height)
        case "noise":
            return procedures.calibrate_noise(source)
        case "delay":
            return fit_delay(*source.flight())
        case "drag":
            return procedures.calibrate_drag(source)
    if arguments.pairs:
        return procedures.calibrate_footprint(arguments.pairs)
    return footprint_of_view(arguments.fov_deg)


def _finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e6:
        raise argparse.ArgumentTypeError(f"give a finite number, not {text!r}")
    return value
