import io
import pickle

import numpy as np
import PIL.Image
import pytest

import tomogrid


def shown(array):
    return np.asarray(PIL.Image.open(io.BytesIO(array._repr_png_())))


def test_an_image_shows_between_its_percentiles(data):
    image = tomogrid.reconstruct(data, solver="fbp")
    low, high = np.percentile(image, 0.5, method="lower"), np.percentile(image, 99.5, method="higher")
    assert np.abs(shown(image) - 255 * np.clip((image - low) / (high - low), 0, 1)).max() < 0.51


@pytest.mark.parametrize("slices", [1, 5, 24])
def test_a_volume_shows_as_its_png_file(slices):
    data = tomogrid.project(tomogrid.phantom("bone", 20, slices=slices), views=12)
    options = {"solver": "fbp", "center": "middle", "input_kind": "attenuation", "crop": np.s_[2:19, :20]}
    tomogrid.reconstruct_to_file(data, "volume.png", **options)
    volume = tomogrid.reconstruct(data, **options)
    assert np.array_equal(shown(volume), np.asarray(PIL.Image.open("volume.png")))
    assert shown(volume).shape == ((17, 20) if slices == 1 else (max(17, slices), 20 + 4 + 20 + 4 + 17))
    assert shown(volume[:, 3]).shape == (slices, 20)


def test_what_is_no_picture_shows_as_text():
    image = tomogrid.phantom("bone", 8)
    assert [each._repr_png_() for each in (image[0], image[:0], image[None, None], image.astype(complex))] == [None] * 4


def test_a_result_passes_for_a_plain_array():
    image = tomogrid.phantom("bone", 8)
    plain = np.array(image)
    assert isinstance(image, np.ndarray) and (repr(image), str(image)) == (repr(plain), str(plain))
    sums = (np.max, np.mean, np.std, np.median, np.argmax, np.any, np.trace, np.linalg.norm, lambda x: np.vdot(x, x))
    for compute in (*sums, np.sqrt, lambda x: x.sum(0), lambda x: x @ x, lambda x: pickle.loads(pickle.dumps(x))):
        assert type(compute(image)) is type(compute(plain)) and np.array_equal(compute(image), compute(plain))
    same = image
    image *= 2
    assert image is same and np.array_equal(image, 2 * plain)
