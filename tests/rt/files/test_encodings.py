import gzip
import io
import itertools
import zipfile

import numpy as np
import pytest
import rasterio
from matplotlib import colormaps
from PIL import Image

from feo_rt.config.scenario import SurfaceSource
from feo_rt.errors import InputError
from feo_rt.files.grids.read import read_elevation, read_map, read_raster
from saved_files import as_picture

HEIGHTS = 1500 + np.random.default_rng(0).integers(0, 30, (20, 24))
X, Y = np.meshgrid(np.linspace(0, 1, 64), np.linspace(0, 1, 48))
PEAK = np.exp(-((X - 0.7) ** 2 + (Y - 0.3) ** 2) / 0.04)


def by_gdal(values, crs="EPSG:32632", **options):
    with rasterio.MemoryFile() as memory:
        place = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
        with memory.open("GTiff", *values.shape[::-1], 1, crs, place, values.dtype, **options) as tiff:
            tiff.write(values, 1)
        return memory.read()


@pytest.mark.parametrize("codec", ["none", "lzw", "deflate", "zstd", "packbits", "lerc"])
def test_every_byte_order_type_and_predictor_reads_exactly(codec):
    for order, kind, predictor in itertools.product(("little", "big"), ("i2", "u4", "f4", "f8"), (1, 2, 3)):
        if predictor == 1 or (codec in ("lzw", "deflate", "zstd") and (predictor == 2 or kind[0] == "f")):
            content = by_gdal(HEIGHTS.astype(kind), compress=codec, predictor=predictor, endianness=order)
            np.testing.assert_array_equal(read_raster(content, "ground.tif").values, HEIGHTS)


def test_a_hole_that_the_codec_keeps_as_a_mask_is_not_ground_at_zero():
    holed = HEIGHTS.astype("f4")
    holed[3, 4] = np.nan
    raster = read_elevation(by_gdal(holed, compress="lerc"), "ground.tif", SurfaceSource())
    assert raster.values.min() >= 1500 and "1 of 480" in raster.notes[0]


def test_feet_that_only_the_projection_names_are_converted():
    content = by_gdal(HEIGHTS.astype("f4"), "EPSG:2263+6360", geotiff_version="1.1")
    raster = read_raster(content, "ground.tif")
    assert raster.size_m == pytest.approx((73.15, 60.96), abs=0.01)
    np.testing.assert_allclose(raster.values, HEIGHTS * 1200 / 3937)


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("N60E008.hgt", content)
    return stream.getvalue()


@pytest.mark.parametrize(("suffix", "pack"), [("", bytes), (".gz", gzip.compress), (".zip", zipped)])
def test_an_srtm_tile_has_its_heights_voids_and_size(suffix, pack):
    tile = np.full((1201, 1201), 1500, ">i2")
    tile[0, 1], tile[5, 5] = 1700, -32768
    raster = read_raster(pack(tile.tobytes()), f"dem/N60E008.hgt{suffix}")
    assert raster.values[0, :3].tolist() == [1500, 1700, 1500] and np.isnan(raster.values[5, 5])
    assert raster.size_m == pytest.approx((55_000, 111_500), rel=0.002)


@pytest.mark.parametrize(
    ("name", "cause"), [("ground.hgt", "name says where"), ("N00E000.hgt", "not an SRTM")]
)
def test_a_renamed_or_cut_tile_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        read_raster(bytes(1000), name)


@pytest.mark.parametrize("name", ["viridis", "plasma", "magma", "cividis", "turbo", "jet", "hot", "YlOrRd"])
@pytest.mark.parametrize(("form", "tolerance"), [("PNG", 0.005), ("JPEG", 0.03)])
def test_a_colour_map_is_named_and_inverted(name, form, tolerance):
    raster = read_map(as_picture(colormaps[name](PEAK, bytes=True)[..., :3], form), "peak", False)
    assert f"colour map {name}," in raster.notes[0]
    assert np.abs(raster.values - PEAK).mean() < tolerance


def test_a_mask_drawn_with_a_colour_map_has_nothing_in_its_background_or_margin():
    pixels = np.pad(colormaps["viridis"](1.0 * (PEAK > 0.5), bytes=True)[..., :3], [(4, 4), (0, 0), (0, 0)])
    pixels[:4] = 255
    raster = read_map(as_picture(pixels), "mask.png", False)
    np.testing.assert_array_equal(raster.values, np.pad(PEAK > 0.5, [(4, 4), (0, 0)]))
    assert "crop any margins" in raster.notes[1]


def test_dark_is_important_turns_a_scale_only_if_its_dark_end_is_low():
    for name, expected in (("viridis", 1 - PEAK), ("Blues", PEAK)):
        raster = read_map(as_picture(colormaps[name](PEAK, bytes=True)), "peak.png", True)
        assert np.abs(raster.values - expected).mean() < 0.005


def test_a_painting_is_read_by_brightness_and_says_so():
    painting = Image.new("RGB", (20, 20))
    painting.paste((255, 0, 0), (2, 2, 8, 8))
    painting.paste((0, 200, 80), (12, 12, 18, 18))
    raster = read_map(as_picture(np.asarray(painting)), "painting.png", False)
    assert "no common colour map fits" in raster.notes[0] and raster.values[0, 0] == 0 < raster.values[3, 3]
