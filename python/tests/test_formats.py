"""Files that other libraries write give the values of the same scan as an array."""

from pathlib import Path

import fabio
import mrcfile
import nrrd
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from pydicom import uid

import tomogrid

DEGREES = np.arange(24) * 7.5
FBP = {"solver": "fbp"}


@pytest.fixture(scope="module")
def counts():
    data = tomogrid.project(tomogrid.phantom("shepp-logan", 20, slices=6), np.radians(DEGREES))
    return (60000 * np.exp(-0.2 * data)).astype(np.uint16)


def dicom(path, values, syntax=uid.ExplicitVRLittleEndian, **elements):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID = uid.XRayAngiographicImageStorage, uid.generate_uid()
    file.set_pixel_data(values, "MONOCHROME2", 8 * values.itemsize)
    # An icon has rows and pixels of its own.
    file.IconImageSequence = [pydicom.Dataset()]
    file.IconImageSequence[0].set_pixel_data(np.zeros((2, 2), np.uint8), "MONOCHROME2", 8)
    file.update(elements)
    file.file_meta.TransferSyntaxUID = syntax
    if not syntax.is_little_endian:
        file.PixelData = values.byteswap().tobytes()
    file.save_as(path, enforce_file_format=True)


def grey_as_rgb(values):
    return np.repeat(values[..., None], 3, -1)


FRAMES = {
    "png": lambda path, values: Image.fromarray(values).save(path),
    "fits": fits.writeto,
    "FIT": lambda path, values: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values.astype(">f4"))]).writeto(path),
    "edf": lambda path, values: fabio.edfimage.EdfImage(values).write(path),
    "dcm": dicom,
    "dicom": lambda path, values: dicom(path, values, uid.ImplicitVRLittleEndian),
    "ima": lambda path, values: dicom(path, values, uid.ExplicitVRBigEndian),
    "tif": lambda path, values: tifffile.imwrite(path, grey_as_rgb(values), photometric="rgb", rowsperstrip=4),
}


@pytest.mark.parametrize("suffix", FRAMES)
def test_a_folder_of_frames_has_roles_and_patterns(suffix, counts):
    fields = {"flats": np.full_like(counts[:2], 61000), "darks": np.full_like(counts[:1], 90)}
    Path("scan").mkdir()
    for stem, frames in (("ct", counts), ("ob", fields["flats"]), ("dc", fields["darks"])):
        for number, frame in enumerate(frames):
            FRAMES[suffix](f"scan/{stem}_{number}.{suffix}", frame)
    Image.fromarray(np.zeros((3, 3), np.uint8)).save("scan/preview_1.jpg")
    expected = tomogrid.reconstruct(counts, flat=fields["flats"], dark=fields["darks"], **FBP)
    for path in ("scan", "scan/ct_*"):
        assert np.array_equal(tomogrid.read_scan(path).data, counts)
        assert np.array_equal(tomogrid.reconstruct(path, **FBP), expected)
    assert np.array_equal(tomogrid.read_scan("scan", rows=(2, 5)).data, counts[:, 2:5])


@pytest.mark.parametrize("suffix", ["png", "bmp", "jpg"])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_pictures_of_bytes_read_as_pillow_reads_them(suffix, mode, counts):
    Path("scan").mkdir()
    names = [f"scan/{number}.{suffix}" for number in range(len(counts))]
    for name, frame in zip(names, counts, strict=True):
        Image.fromarray((frame >> 8).astype(np.uint8)).convert(mode).save(name)
    expected = np.array([Image.open(name).convert("L") for name in names])
    # The standard lets JPEG's decoders differ by one level.
    assert np.abs(tomogrid.read_scan("scan").data - expected).max() <= (suffix == "jpg")


def ome_zarr(path, values):
    group = zarr.open_group(path, mode="w")
    group.create_array("full/s0", data=values[None, None], chunks=(1, 1, 5, 4, 8))
    group.attrs["ome"] = {"multiscales": [{"datasets": [{"path": "full/s0"}]}]}


STACKS = {
    "a.fits": fits.writeto,
    "a.dcm": dicom,
    "scaled.dcm": lambda path, values: dicom(path, (values ^ 32768).view(np.int16), RescaleIntercept=32768),
    "a.nrrd": lambda path, values: nrrd.write(path, values, {"encoding": "gzip"}, index_order="C"),
    "2.zarr": lambda path, values: zarr.create_array(path, data=values, chunks=(5, 4, 8), zarr_format=2),
    "3.zarr": lambda path, values: zarr.create_array(path, data=values, chunks=(2, 2, 8), shards=(6, 4, 16)),
    "ome.zarr": ome_zarr,
    "views-first.mat": lambda path, values: scipy.io.savemat(path, {"proj": values, "angles": DEGREES}),
    "views-last.mat": lambda path, values: scipy.io.savemat(
        path, {"proj": -np.log(values / 6e4).transpose(1, 2, 0)}, do_compression=True
    ),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_stack_reads_as_the_array(name, counts):
    STACKS[name](name, counts)
    expected = (-np.log(counts / 6e4)).astype(np.float32) if name == "views-last.mat" else counts
    assert np.array_equal(tomogrid.read_scan(name).data, expected)
    assert np.array_equal(tomogrid.reconstruct(name, **FBP), tomogrid.reconstruct(expected, **FBP))


def test_dicom_files_state_their_order_their_angles_and_their_beam(counts):
    Path("scan").mkdir()
    beam = {"DistanceSourceToPatient": 300, "DistanceSourceToDetector": 450, "ImagerPixelSpacing": [0.5, 0.5]}
    for number, frame in enumerate(counts):
        name = f"scan/{number * 7919 % 97:x}x"
        dicom(name, frame, InstanceNumber=number + 1, PositionerPrimaryAngle=DEGREES[number] - 90, **beam)
    scan = tomogrid.read_scan("scan")
    assert np.array_equal(scan.data, counts) and np.allclose(np.degrees(scan.angles), DEGREES - 90)
    assert (scan.geometry, scan.source_to_axis, scan.source_to_detector, scan.pitch) == ("cone", 300, 450, 0.5)


def test_what_cannot_be_read_is_refused_with_its_remedy(counts):
    fits.CompImageHDU(counts[0]).writeto("packed.fits")
    fits.writeto("wordy.fits", counts[0], fits.Header([("HISTORY", "x")] * 900))
    dicom("packed.dcm", counts[0])
    file = pydicom.dcmread("packed.dcm")
    file.compress(uid.RLELossless)
    file.save_as("packed.dcm")
    dicom("wordy.dcm", counts[0], ICCProfile=bytes(17 << 20))
    Path("wordy.edf").write_text("{\nHeaderID = x ;\n" + "Title = y ;\n" * 6000 + "}\n")
    several = fabio.edfimage.EdfImage(counts[0])
    several.append_frame(data=counts[1])
    several.write("several.edf")
    scipy.io.savemat("two.mat", {"a": counts, "b": counts})
    for name, words in {
        "packed.fits": "funpack",
        "wordy.fits": "64 KiB",
        "packed.dcm": "compressed",
        "wordy.dcm": "16 MiB",
        "wordy.edf": "64 KiB",
        "several.edf": "several frames",
        "two.mat": "just one array",
    }.items():
        with pytest.raises(ValueError, match=words):
            tomogrid.read_scan(name)


@pytest.mark.parametrize(("pitch", "unit"), [(2.54e-8, "m"), (1.7e-10, "m"), (0.65, "um"), (3.3, "angstrom")])
def test_a_small_voxel_is_exact_in_tiff_and_in_millimetres_in_nrrd(pitch, unit, counts):
    metres = {"m": 1, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10}
    for name in ("a.tif", "a.nrrd"):
        tomogrid.reconstruct_to_file(counts, name, pitch=pitch, unit=unit, **FBP)
        assert tomogrid.info(name)["voxel_size"] == pitch
    with tifffile.TiffFile("a.tif") as file:
        (count, length), imagej = file.pages[0].tags["XResolution"].value, file.imagej_metadata
    edges = np.array([length / count, imagej["spacing"]]) * metres[imagej["unit"]]
    edges = [*edges, 1e-3 * nrrd.read_header("a.nrrd")["space directions"][0, 0]]
    assert np.allclose(edges, pitch * metres[unit], rtol=1e-8, atol=0)


def test_a_zarr_result_is_compressed_and_a_lost_chunk_is_noticed(counts):
    tomogrid.reconstruct_to_file(counts, "a.ome.zarr", size=64, dtype="u16", **FBP)
    array, chunk = zarr.open_group("a.ome.zarr", mode="r")["0"], Path("a.ome.zarr/0/0/0/0")
    assert array.compressors[0].codec_id == "blosc" and chunk.stat().st_size < array.nbytes
    chunk.unlink()
    with pytest.raises(ValueError, match="missing"):
        tomogrid.read_scan("a.ome.zarr")


def test_a_tilt_series_takes_the_angles_beside_it(counts):
    for name in ("a.mrc", "b_ali.mrc", "c.mrc"):
        mrcfile.write(name, counts)
    sections = [f"[ZValue = {z}]\r\nTiltAngle = {angle}\r\n\r\n" for z, angle in enumerate(DEGREES - 80)]
    Path("a.mrc.mdoc").write_text("PixelSpacing = 2.2\n\n" + "".join(reversed(sections)))
    Path("c.mdoc").write_text("".join(sections[1:]))
    np.savetxt("b.tlt", DEGREES - 80)
    for name in ("a.mrc", "b_ali.mrc"):
        assert np.allclose(np.degrees(tomogrid.read_scan(name).angles), DEGREES - 80)
    assert tomogrid.read_scan("a.mrc").pitch == 2.2
    with pytest.raises(ValueError, match="23 angles for 24 views"):
        tomogrid.read_scan("c.mrc")
