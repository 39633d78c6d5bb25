"""Each output is opened by a library that shares no code with tomogrid."""

import io
import json
from pathlib import Path

import h5py
import mrcfile
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models.v04.image import Image

import tomogrid

QUICK = {"solver": "fbp", "backend": "cpu", "center": "middle", "input_kind": "attenuation", "rings": False}
MEASURED = {**QUICK, "pitch": 0.025, "unit": "mm"}
DTYPES = {"f32": np.float32, "u16": np.uint16, "u8": np.uint8}


# Each reader gives the values, the voxel's edges in mm, and the record.
def read_hdf5(path):
    with h5py.File(path) as file:
        data = file["data"]
        assert data.attrs["unit"] == "mm"
        assert data.attrs["element_size_um"] == pytest.approx(1e3 * data.attrs["voxel_size"])
        return data[()], data.attrs["voxel_size"], json.loads(data.attrs["tomogrid"])


def read_mrc(path):
    complaints = io.StringIO()
    assert mrcfile.validate(path, complaints), complaints.getvalue()
    with mrcfile.open(path) as file:
        record = file.extended_header.tobytes().removeprefix(b"tomogrid ").rstrip(b"\0")
        return file.data, np.array(file.voxel_size.item()[: file.data.ndim]) / 1e7, json.loads(record)


def read_nrrd(path):
    values, header = nrrd.read(path, index_order="C")
    edges = np.diag(header["space directions"])
    assert header["space units"] == ["mm"] * values.ndim and np.array_equal(header["space directions"], np.diag(edges))
    return values, edges, json.loads(header["tomogrid"])


def read_tiff(path):
    with tifffile.TiffFile(path) as file:
        values, imagej = file.asarray(), file.imagej_metadata
        assert imagej["unit"] == "mm"
        edges = [imagej["spacing"], *(1 / np.array(file.pages[0].resolution))]
        return values, edges[-values.ndim :], json.loads(imagej["tomogrid"])


def read_zarr(path):
    group = zarr.open_group(path, mode="r")
    (pyramid,) = Image.from_zarr(group).attributes.multiscales
    assert [(axis.name, axis.unit) for axis in pyramid.axes] == [(name, "millimeter") for name in "zyx"][
        -group["0"].ndim :
    ]
    return group["0"][:], pyramid.datasets[0].coordinateTransformations[0].scale, group.attrs["tomogrid"]


READERS = {"h5": read_hdf5, "mrc": read_mrc, "nrrd": read_nrrd, "tif": read_tiff, "ome.zarr": read_zarr}


def scan_of(size, slices=None):
    return tomogrid.project(tomogrid.phantom("bone", size, slices), views=16)


def as_integers(values, dtype, low, high):
    largest = np.iinfo(DTYPES[dtype]).max
    return np.clip(np.floor((values.astype(float) - low) / ((high - low) / largest) + 0.5), 0, largest)


@pytest.mark.parametrize("slices", [None, 5], ids=["image", "volume"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("suffix", READERS)
def test_an_output_holds_the_values_the_voxel_size_and_its_record(suffix, dtype, slices):
    np.save("scan.npy", scan_of(24, slices))
    options, path = {**MEASURED, "crop": ((2, 21), (1, 24))}, f"result.{suffix}"
    expected = tomogrid.reconstruct("scan.npy", **options)
    tomogrid.reconstruct_to_file("scan.npy", path, dtype=dtype, **options)
    assert {each.name for each in Path().iterdir()} == {"scan.npy", path}

    values, edges, record = READERS[suffix](path)
    ends = None if dtype == "f32" else [float(expected.min()), float(expected.max())]
    # MRC's bytes are signed.
    assert values.dtype == (np.uint16 if (suffix, dtype) == ("mrc", "u8") else DTYPES[dtype])
    assert np.array_equal(values, as_integers(expected, dtype, *ends) if ends else expected)
    assert list(edges) == pytest.approx([0.025] * expected.ndim)
    assert (record["range"], record["input"], record["given"]["crop"]) == (ends, "scan.npy", "2:21,1:24")

    info = tomogrid.info(path)
    assert (info["shape"], info["voxel_size"], info["unit"]) == (list(expected.shape), 0.025, "mm")
    assert (info["range"], info["input"], info["settings"]) == (ends, "scan.npy", record["settings"])
    assert np.array_equal(tomogrid.read_scan(path).data, values)


@pytest.mark.parametrize("suffix", READERS)
def test_a_given_range_clips_and_an_odd_name_stays_text(suffix):
    name, path = 'Å = "1":=\n.npy', f"result.{suffix}"
    np.save(name, scan_of(24, 3))
    with pytest.warns(tomogrid.ScanWarning, match="clipped"):
        tomogrid.reconstruct_to_file(name, path, dtype=np.uint16, range=np.array([-1, 20]), **MEASURED)
    values, _, record = READERS[suffix](path)
    assert np.array_equal(values, as_integers(tomogrid.reconstruct(name, **MEASURED), "u16", -1, 20))
    assert (record["range"], record["input"]) == ([-1, 20], name)


@pytest.mark.parametrize("suffix", READERS)
def test_an_output_that_was_cut_short_resumes_to_the_same_values(suffix):
    data, path = scan_of(24, 12), f"result.{suffix}"
    options = {**MEASURED, "solver": "gd", "lambda_": 0, "iterations": 2, "tolerance": 0, "threads": 1}
    with pytest.raises(ZeroDivisionError):
        tomogrid.reconstruct_to_file(data, path, dtype="u8", callback=lambda at: 1 / (8 - at.rows[0]), **options)
    assert not Path(path).exists()
    solved = set()
    tomogrid.reconstruct_to_file(
        data, path, dtype="u8", resume=True, callback=lambda at: solved.add(at.rows), **options
    )
    expected = tomogrid.reconstruct(data, **options)
    assert 0 < len(solved) < 12
    assert np.array_equal(
        READERS[suffix](path)[0], as_integers(expected, "u8", float(expected.min()), float(expected.max()))
    )


def test_a_folder_of_slices_has_one_range():
    data = scan_of(24, 5)
    tomogrid.reconstruct_to_file(data, "slices/", dtype="u8", **MEASURED)
    expected, stored = tomogrid.reconstruct(data, **MEASURED), [*map(read_tiff, sorted(Path("slices").glob("*.tif")))]
    ends = [float(expected.min()), float(expected.max())]
    assert np.array_equal([values for values, _, _ in stored], as_integers(expected, "u8", *ends))
    assert [record["range"] for _, _, record in stored] == [ends] * 5 and tomogrid.info("slices")["range"] == ends


def halved(values):
    """The mean of each block of two along every axis, or of what an odd end has of it."""
    for axis, length in enumerate(values.shape):
        first = np.arange(0, length, 2)
        values = (values.take(first, axis) + values.take(np.minimum(first + 1, length - 1), axis)) / 2
    return values


@pytest.mark.parametrize(
    ("size", "slices", "dtype", "levels"),
    [(131, 67, "f32", 3), (131, 2, "u16", 3), (67, 5, "u8", 2), (515, None, "f32", 5)],
)
def test_each_level_of_a_zarr_is_the_mean_of_the_one_before(size, slices, dtype, levels):
    data, options = scan_of(size, slices), {**QUICK, "crop": np.s_[:size, 1:size]}
    tomogrid.reconstruct_to_file(data, "result.ome.zarr", dtype=dtype, **options)
    group = zarr.open_group("result.ome.zarr", mode="r")
    datasets = Image.from_zarr(group).attributes.multiscales[0].datasets
    assert [dataset.path for dataset in datasets] == [str(level) for level in range(levels)]
    finer, scale, expected = group["0"][:], np.ones(group["0"].ndim), tomogrid.reconstruct(data, **options)
    ends = float(expected.min()), float(expected.max())
    assert np.array_equal(finer, expected if dtype == "f32" else as_integers(expected, dtype, *ends))
    for dataset in datasets[1:]:
        level, means = group[dataset.path][:], halved(finer.astype(float))
        assert (level.shape, level.dtype) == (means.shape, DTYPES[dtype])
        assert np.abs(level - means).max() <= (1e-6 * np.abs(finer).max() if dtype == "f32" else 0.5)
        scale *= np.minimum(finer.shape, 2)
        stretch, shift = dataset.coordinateTransformations
        assert (stretch.scale, shift.translation) == (list(scale), list((scale - 1) / 2))
        finer = level


def test_the_mask_clears_the_corners_and_the_crop_cuts_the_same_image():
    data = scan_of(24)
    whole, inside = tomogrid.reconstruct(data, **QUICK), np.hypot(*(np.indices((24, 24)) - 11.5)) <= 12
    assert whole[~inside].any()
    for crop in (((3, 20), (0, 9)), np.s_[3:20, :9], [range(3, 20), range(9)], "3:20,0:9"):
        assert np.array_equal(tomogrid.reconstruct(data, mask=True, crop=crop, **QUICK), (whole * inside)[3:20, :9])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"crop": (3, 20)}, r"crop=\(3, 20\): give the rows and the columns"),
        ({"crop": np.s_[3:, 0:9]}, "give the rows and the columns"),
        ({"crop": np.s_[0:9, 0:99]}, "crop"),
        ({"dtype": np.int32}, "f32, u16, u8"),
        ({"range": 3}, "range=3"),
        ({"range": (2, 1)}, "lower value first"),
    ],
)
def test_a_wrong_option_of_the_output_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        tomogrid.reconstruct_to_file(scan_of(24), "result.nrrd", **options)
    assert not any(Path().iterdir())
