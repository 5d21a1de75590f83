import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from feo_rt.config.scenario import SurfaceSource
from feo_rt.errors import InputError
from feo_rt.files.grids.read import indexed_xy, read_elevation, read_map, read_raster
from feo_rt.model.load import load_scenario, with_overrides
from saved_files import SAVED_TABLE, SAVED_TEXT, as_csv, as_geotiff, as_npy, as_picture, lab_with_file

GRID = np.array([[0.5, 1.25, 3, 0], [2.5, 40.5, 0.125, 7], [1, 0.75, 9.5, 2]])
PIXELS = np.array([[0, 10, 250, 3], [40, 7, 255, 90], [9, 120, 0, 31]], dtype=np.uint8)
ESRI = "ncols 4\nnrows 3\nxllcorner 500000\nyllcorner 4000000\ncellsize 2.5\nNODATA_value -1\n"


def values(content, name="grid"):
    return read_raster(content.encode() if isinstance(content, str) else content, name).values


def npz(**members):
    stream = io.BytesIO()
    np.savez_compressed(stream, **members)
    return stream.getvalue()


@pytest.mark.parametrize("form", SAVED_TABLE)
def test_a_csv_grid_reads_the_same_however_it_was_saved(form):
    np.testing.assert_array_equal(values(SAVED_TABLE[form](as_csv(GRID - 1))), GRID - 1)


@pytest.mark.parametrize(
    "text",
    [
        as_csv(GRID).replace(",", "   "),
        "a,b,c,d\n" + as_csv(GRID),
        "# made by savetxt, 3 by 4\n" + as_csv(GRID),
        "Rows,3\n" + as_csv(GRID),
        ",0,1,2,3\n" + as_csv(np.c_[range(3), GRID]),
        '"","V1","V2","V3","V4"\n' + as_csv(np.c_[range(1, 4), GRID]),
        ",,,,\n," + as_csv(GRID).replace("\n", "\n,"),
    ],
    ids=["spaces", "names", "comment", "details", "pandas", "R", "from cell B2"],
)
def test_labels_that_cannot_be_data_are_dropped(text):
    np.testing.assert_array_equal(values(text), GRID)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,2,3\n" + as_csv(GRID), "first row .* index"),
        (as_csv(np.c_[range(1, 7), np.vstack([GRID, GRID])]), "first column .* index"),
        ("0,100,200,300,400\n" + as_csv(np.c_[[9, 5, 7], GRID]), "first row .* coordinates"),
        ("x,y,value\n0,0,1\n0,1,2\n", "map.points"),
        (as_csv(np.random.default_rng(0).random((40, 3))), "map.points"),
        ("1,2,3\n4,5\n", "line 2: this row has 2 cells"),
        ("1,2\n4,5,6\n", "line 2: this row has 3 cells"),
        ("1,about 2,3\n4,5,6\n", "line 1: 'about 2' in column 2"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1: '#DIV/0!'"),
        ("oops,2\n4,5\n", "mixes words and numbers"),
        ("0,5,0,05\n1,5,0,25\n", "both decimals and columns"),
        ("1,250\t980\n1,100\t700\n", "decimals or thousands"),
        ("1.250;980\n1.100;700\n", "decimals or thousands"),
        ("1.234,5;2,5\n1;2\n", "thousands"),
        ("", "no rows of numbers"),
    ],
)
def test_an_ambiguous_csv_grid_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        values(text)


@pytest.mark.parametrize("ramp", [np.add.outer(range(5), range(6)), np.outer([1] * 5, range(6))])
def test_a_ramp_is_not_taken_for_an_index(ramp):
    np.testing.assert_array_equal(values(as_csv(ramp)), ramp)


@given(
    arrays(float, (5, 6), elements=st.integers(-99_999, 99_999).map(lambda n: n / 100)),
    st.sampled_from(sorted(SAVED_TABLE)),
)
def test_no_saved_grid_is_ever_misread(grid, form):
    try:
        read = values(SAVED_TABLE[form](as_csv(grid)))
    except InputError as error:
        assert "looks like an index" in str(error)
    else:
        np.testing.assert_array_equal(read, grid)


@pytest.mark.parametrize(
    "content",
    [
        as_npy(PIXELS),
        as_npy(np.asfortranarray(PIXELS.astype(">f4"))),
        as_npy(PIXELS[:, :, None]),
        npz(elevation=PIXELS, cell=3.0, xs=np.arange(4)),
        as_picture(PIXELS),
        as_picture(PIXELS, mode="P"),
        as_picture(PIXELS, mode="RGB"),
        as_picture(PIXELS, mode="LA"),
        as_picture(PIXELS, "PPM"),
        as_picture(PIXELS, "BMP"),
        as_picture(PIXELS, "TIFF", compression="tiff_lzw"),
        as_picture(PIXELS, "TIFF", mode="RGB"),
        as_picture(PIXELS.astype(np.uint16)),
        b"P2\n# plain\n4 3\n255\n" + as_csv(PIXELS).replace(",", " ").encode(),
        as_geotiff(PIXELS.astype(float), compression="zlib"),
    ],
    ids=range(15),
)
def test_binary_formats_give_the_same_grid(content):
    np.testing.assert_array_equal(values(content), PIXELS)


def test_a_photo_is_read_the_way_up_that_viewers_show():
    pixels, exif = np.kron([[0, 255]], np.ones((16, 16))).astype(np.uint8), Image.Exif()
    exif[0x0112] = 6  # shown turned clockwise
    np.testing.assert_allclose(values(as_picture(pixels, "JPEG", exif=exif)), np.rot90(pixels, -1), atol=3)


def test_the_first_row_is_the_largest_y(tmp_path):
    (tmp_path / "map.csv").write_text("0,0,5\n7,0,0\n")
    assert indexed_xy(values((tmp_path / "map.csv").read_bytes())).tolist() == [[7, 0], [0, 0], [0, 5]]


@pytest.mark.parametrize(("dark", "expected"), [(False, [200, 0, 0]), (True, [55, 255, 0])])
def test_transparent_pixels_hold_nothing_either_way(dark, expected):
    pixels = np.array([[[200, 255], [0, 255], [90, 0]]], dtype=np.uint8)
    assert read_map(as_picture(pixels), "map.png", dark).values.tolist() == [expected]


def test_dark_in_sixteen_bits_counts_from_sixteen_bit_white():
    picture = as_picture(np.array([[65535, 300]], dtype=np.uint16))
    assert read_map(picture, "map.png", True).values.tolist() == [[0, 65235]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,5\n3,-4\n", "row 2, column 2: the cell is negative"),
        (b"1,\n3,4\n", "row 1, column 2: the cell is blank or NaN"),
        (as_npy([[1, np.inf]]), "infinite"),
        (b"0,0\n0,0\n", "zero everywhere"),
        (as_picture(np.zeros((2, 2), np.uint8)), "dark_is_important"),
        (as_picture(PIXELS)[:-30], "not a readable picture"),
        (as_npy(np.array([[None]]), allow_pickle=True), "not real numbers"),
        (as_npy(np.ones((2, 2, 3))), "shape"),
        (as_npy(GRID)[:-8], "not a readable NumPy file"),
        (npz(a=GRID, b=GRID), r"several tables \(a, b\)"),
    ],
    ids=range(10),
)
def test_a_bad_map_is_refused_with_its_file_and_cause(content, cause):
    with pytest.raises(InputError, match=f"^my map: .*{cause}"):
        read_map(content, "my map", False)


@pytest.mark.parametrize("form", SAVED_TEXT)
def test_esri_ascii_gives_heights_and_extent(form):
    raster = read_raster(SAVED_TEXT[form](ESRI.upper() + as_csv(GRID).replace(",", " ")), "dem.txt")
    np.testing.assert_array_equal(raster.values, GRID)
    assert raster.size_m == (10, 7.5)


def test_esri_ascii_that_is_cut_short_is_refused():
    with pytest.raises(InputError, match="promises 4 x 3 values, but there are 5"):
        values(ESRI + "1 2 3 4\n5\n")


@pytest.mark.parametrize(
    ("content", "size_m"),
    [
        (as_geotiff(GRID), (120, 90)),
        (as_geotiff(GRID, keys=[(3076, 9002)]), (36.576, 27.432)),
        (as_geotiff(GRID, (0.001, 0.001), (10, 60), [(1024, 2)]), (223.2, 334.2)),
        (as_geotiff(GRID, corner=(0, 8_399_738), keys=[(3072, 3857)]), (60, 45)),
        (
            (
                ESRI.replace("500000", "10").replace("4000000", "60").replace("2.5", "0.001") + "1 " * 12
            ).encode(),
            (223.2, 334.2),
        ),
    ],
    ids=["metres", "feet", "degrees", "web mercator", "esri in degrees"],
)
def test_extents_come_in_real_metres(content, size_m):
    assert read_raster(content, "dem").size_m == pytest.approx(size_m, rel=1e-3)


def test_a_south_up_geotiff_in_feet_is_turned_and_converted():
    np.testing.assert_allclose(values(as_geotiff(GRID, (30, -30), keys=[(4099, 9002)])), 0.3048 * GRID[::-1])


def holed(mark, dtype=float):
    return np.array([[mark, 5, 5], [5, 5, 9]], dtype=dtype)


@pytest.mark.parametrize(
    ("content", "no_data"),
    [
        (b",5,5\n5,5,9\n", None),
        (as_csv(holed(-9999)).encode(), None),
        (as_npy(holed(np.nan)), None),
        (as_npy(holed(-3.4e38, np.float32)), None),
        (as_picture(holed(0, np.uint16)), 0.0),
        (as_picture(holed(1, np.uint16), transparency=1), None),
        (as_geotiff(holed(-1.1, np.float32), no_data="-1.1"), None),
        (ESRI.replace("ncols 4\nnrows 3", "ncols 3\nnrows 2").encode() + b"-1 5 5 5\n5 9\n", None),
    ],
    ids=range(8),
)
def test_cells_without_data_take_the_nearest_height_and_are_told(content, no_data):
    raster = read_elevation(content, "dem", SurfaceSource(no_data=no_data, height_scale=2, height_offset=-1))
    assert raster.values.tolist() == [[9, 9, 9], [9, 9, 17]]
    assert "1 of 6 cells had no data" in raster.notes[0]


@pytest.mark.parametrize(
    "content", [as_picture(PIXELS, "JPEG"), as_picture(np.dstack([PIXELS, PIXELS, ~PIXELS]))], ids=range(2)
)
def test_lossy_and_colour_pictures_are_no_elevation(content):
    with pytest.raises(InputError, match="exact heights"):
        read_elevation(content, "dem", SurfaceSource())


def test_a_grid_with_an_extent_sets_or_checks_the_workspace(tmp_path):
    arguments = tmp_path, "surface.file", "dem.asc", ESRI + "0 " * 12
    with pytest.raises(InputError, match=r"covers 10 x 7\.5 m, but the workspace is 4 x 4 m"):
        lab_with_file(*arguments)
    stretched = lab_with_file(*arguments, workspace__stretch_grids=True)
    assert stretched.elevation_m.shape == (4, 3)
    assert with_overrides(stretched, {"workspace": None}).spec.workspace.upper == (10, 7.5)


def test_heights_in_millimetres_are_named_as_a_likely_cause(tmp_path):
    with pytest.raises(InputError, match=r"under the surface .*height_scale"):
        lab_with_file(tmp_path, "surface.file", "dem.png", as_picture(np.full((4, 4), 300, np.uint16)))


def test_a_bare_picture_is_a_scenario_of_its_own_shape(tmp_path):
    (tmp_path / "mon île.PNG").write_bytes(as_picture(PIXELS))
    scenario = load_scenario(tmp_path / "mon île.PNG")
    assert scenario.spec.workspace.upper == (4, 3)
    dark = with_overrides(scenario, {"map.dark_is_important": True})
    np.testing.assert_array_equal(dark.map_grid, 255 - scenario.map_grid)
