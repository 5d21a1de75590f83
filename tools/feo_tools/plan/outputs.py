"""What the ending of `--out` asks for, and the files that a team then gets."""

from pathlib import Path

from feo_rt.errors import InputError
from feo_rt.files.geo.mission_files import MISSION_FORMATS
from feo_rt.model.scenario import Scenario

# Any other ending gets CSV. These would pass CSV off as something else.
_OTHER_FORMATS = """
    .kmz .shp .gpkg .gml .topojson .wkt .dxf .fit .tcx .igc .nmea .wpml .mission .wp .wpl .fence .poly
    .tlog .ulg .bin .json .jsonl .xml .yaml .yml .toml .html .xls .xlsx .ods .parquet .npy .npz .mat
    .h5 .hdf5 .pkl .pickle .mcap .bag .zip .gz .tif .tiff .png .jpg .jpeg .svg .pdf .gif .webp .mp4
""".split()  # noqa: SIM905


def mission_suffix(path: Path | None, scenario: Scenario) -> str | None:
    """None for CSV."""
    suffix = path.suffix.lower() if path else ""
    if suffix in _OTHER_FORMATS:
        fix = f"Use .csv, or with [site] {', '.join(MISSION_FORMATS)}. A picture is written by --plot."
        raise InputError(f"--out does not write {suffix} files", fix, path or "")
    if suffix in MISSION_FORMATS and scenario.site is None:
        cause = f"a {suffix} file is in latitude and longitude, and the scenario has no place on Earth"
        raise InputError(cause, "Give the scenario a [site], or write a .csv file.", path or "")
    return suffix if suffix in MISSION_FORMATS else None


def team_files(path: Path | None, scenario: Scenario) -> list[Path]:
    """One for each vehicle, unless the format holds them all."""
    if path is None:
        return []
    form = MISSION_FORMATS.get(path.suffix.lower())
    others = range(1, 1 if form and form.holds_team else scenario.vehicle_count)
    return [path, *(path.parent / f"{path.stem}.vehicle{i}{path.suffix}" for i in others)]
