"""`feo bench`: compare solvers and methods."""

import argparse
from pathlib import Path

from feo_rt.errors import InputError
from feo_rt.files.text import suggest
from feo_tools.bench.catalogue import STUDIES
from feo_tools.command_line.output import add_json_flag, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a study, or a folder of maps for the studies maps and speed (default: all but the long ones)"
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=text)
    parser.add_argument("--quick", action="store_true", help="one case of each, to see that it runs")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write results.json, tables.md and plots")
    parser.add_argument(
        "--against", type=Path, metavar="FOLDER", help="for speed: a checkout of another release"
    )
    add_json_flag(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "studies:\n" + "\n".join(
        f"  {name:<18} {study.title}{'' if study.by_default else ' (long)'}"
        for name, study in STUDIES.items()
    )


def run(arguments: argparse.Namespace) -> int:
    folders = [Path(name) for name in arguments.studies if name not in STUDIES]
    for folder in folders:
        if not folder.is_dir():
            fix = f"{suggest(str(folder), STUDIES)} Or name a folder of maps."
            raise InputError(f"there is no study {str(folder)!r}", fix)
    from feo_tools.bench.run import run_studies
    from feo_tools.target_search.maps import map_files

    maps = [path for folder in folders for path in map_files(folder)]
    names = list(dict.fromkeys(name if name in STUDIES else "maps" for name in arguments.studies))
    if "speed" in names and "maps" not in arguments.studies:
        names = [name for name in names if name != "maps"]
    names = names or [name for name in STUDIES if STUDIES[name].by_default]
    results = run_studies(names, arguments.quick, arguments.out, not arguments.json, maps, arguments.against)
    if arguments.json:
        print_json(results)
    return 0
