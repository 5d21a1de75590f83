"""The one way in and out for rig files."""

from os import PathLike

from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.config.rig import Rig
from feo_rt.config.settings import convert, lower_keys, parse_toml, to_toml
from feo_rt.config.text import decode_text, read_file


def load_rig(path: str | PathLike[str]) -> Rig:
    return parse_rig(decode_text(read_file(path, MAX_SETTINGS_BYTES), str(path)), str(path))


def parse_rig(text: str, file: str = "rig") -> Rig:
    return convert(lower_keys(parse_toml(text, file), Rig), Rig)


def rig_toml(rig: Rig) -> str:
    return to_toml(rig)
