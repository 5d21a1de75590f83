import json
import re
from pathlib import Path

import numpy as np
from PIL import Image

from feo_rt.config.scenario import ScenarioFiles
from feo_rt.files.rig import load_rig, parse_rig
from feo_rt.model.load import load_scenario, scenario_from_files
from feo_tools.cli import main
from feo_tools.commands.init import TEMPLATES
from saved_files import as_picture


def test_init_writes_files_that_load_and_never_overwrites(tmp_path, capsys):
    folder = tmp_path / "my lab"
    assert main(["init", str(folder)]) == 0
    assert load_scenario(folder / "scenario.toml").notes == []
    assert load_rig(folder / "rig.toml").vehicles[0].body == "cf1"
    (folder / "scenario.toml").unlink()
    (folder / "rig.toml").write_text("mine")
    assert main(["init", str(folder)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("rig.toml", "mine")]


def uncommented(name, but=()):
    lines = re.sub(r"(?m)^# (?=\w+ = |\[)", "", (TEMPLATES / name).read_text()).splitlines()
    return "\n".join(line for line in lines if not line.startswith(but))


def test_the_commented_keys_of_the_templates_work():
    assert parse_rig(uncommented("rig.toml")).network.placement["planner"] == "desk"
    text = uncommented("scenario.toml", but=("file", "points", "dark")).replace('= "disk"', '= "cone"')
    assert scenario_from_files(ScenarioFiles("all", text)).vehicle_count == 2


def test_the_lab_rig_in_the_checkout_is_the_template():
    assert (Path(__file__).parents[3] / "calibration/lab.toml").read_text() == (
        TEMPLATES / "rig.toml"
    ).read_text()


def test_show_draws_a_picture_the_right_way_up(tmp_path, capsys):
    pixels = np.zeros((10, 10), np.uint8)
    pixels[0, 9] = 255
    path = tmp_path / "map.png"
    path.write_bytes(as_picture(pixels))
    assert main(["show", str(path), "--set", "keep_out.cylinders=[{centre=[0.5,0.5],radius=0.3}]"]) == 0
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert rows[0].endswith("@|") and "S" in rows[len(rows) // 2 - 1] and "X" in rows[-3][:10]
    assert main(["show", str(path), "--json"]) == 0
    assert min(json.loads(capsys.readouterr().out)["map_peak_m"]) > 3.6
    assert main(["show", str(path), "--plot", str(path)]) == 2
    assert path.read_bytes() == as_picture(pixels)


def test_show_plots_terrain_beside_the_map(tmp_path):
    assert main(["show", "terrain-ridge", "--plot", str(tmp_path / "seen.png")]) == 0
    with Image.open(tmp_path / "seen.png") as image:
        assert image.width > 2 * image.height
