"""`feo bench`: compare solvers and methods."""

import argparse
from pathlib import Path

from feo_rt.errors import InputError
from feo_rt.files.text import suggest
from feo_tools.bench.catalogue import STUDIES
from feo_tools.command_line.output import add_json_flag, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a study, or a folder of maps for the study maps (default: all but the long ones)"
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=text)
    parser.add_argument("--quick", action="store_true", help="one case of each, to see that it runs")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write results.json, tables.md and plots")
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
    from feo_tools.target_search.maps import scenarios_in

    maps = [scenario for folder in folders for scenario in scenarios_in(folder)]
    names = list(dict.fromkeys(name if name in STUDIES else "maps" for name in arguments.studies))
    names = names or [name for name in STUDIES if STUDIES[name].by_default]
    results = run_studies(names, arguments.quick, arguments.out, show_tables=not arguments.json, maps=maps)
    if arguments.json:
        print_json(results)
    return 0
