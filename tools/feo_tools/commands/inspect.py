"""feo inspect: plan a path that covers a 3D object."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from feo_tools.command_line.outfile import output_file
from feo_tools.command_line.output import add_json_flag, print_json
from feo_tools.command_line.progress import progress_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mesh", type=Path, metavar="MESH", help="an OBJ, PLY or STL file; all lengths are in its unit")
    add(
        "--method",
        choices=("aimed", "oriented", "gaussian"),
        default="aimed",
        help="a cone aimed at the nearest surface (default), a cone with planned angles, or a fixed Gaussian",
    )
    add("--out", type=Path, metavar="T.csv", help="write the path")
    add("--plot", type=Path, metavar="P.png", help="draw the path and its coverage")
    add("--up-axis", choices=("y", "z"), default="z", help="the mesh's up axis; results are Z-up (default z)")
    add(
        "--focus",
        type=float,
        nargs=4,
        action="append",
        default=[],
        metavar=("X", "Y", "Z", "SIGMA"),
        help="look around this point of the mesh, not evenly everywhere; may be repeated",
    )
    add("--standoff", type=float, help="least distance to the object (default: 1/40 of its size)")
    add("--view-distance", type=float, help="to look from (default: as near as still shows the whole object)")
    add("--speed", type=float, help="per second (default: 1/28 of its size in each step)")
    add("--steps", type=int, default=400, help="default 400")
    add("--dt", type=float, default=0.5, help="seconds a step (default 0.5)")
    add("--half-angle-deg", type=float, default=30.0, help="of the view cone (default 30)")
    add("--angular-rate", type=float, default=2.0, help="rad/s, for --method oriented (default 2)")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_tools.objects.job import inspect_mesh

    with ExitStack() as stack:
        out, plot = (
            stack.enter_context(output_file(path, arguments.mesh)) if path else None
            for path in (arguments.out, arguments.plot)
        )
        with progress_line("inspect"):
            result = inspect_mesh(arguments, out, plot)
    if arguments.json:
        print_json(result)
    else:
        print(
            "{status} after {iterations} iterations, in {solve_ms:.0f} ms\n"
            "seen {seen:.1%}: half of it from within {seen_from[p50]:.3g}, 95% from {seen_from[p95]:.3g}\n"
            "ergodicity {ergodicity:.3g}, from {initial_ergodicity:.3g}\n"
            "by the camera {camera_ergodicity:.3g}, with {missed_rays:.1%} of its rays missing\n"
            "never nearer than {clearance:.4g} (stand-off {standoff:.4g})".format(**result)
        )
    return 0
