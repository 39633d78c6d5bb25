import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

import tomogrid


def test_a_gaussian_projects_as_the_formula_says(angles):
    y, x = np.mgrid[31.5:-32:-1, -31.5:32]
    blob = np.exp(-((x - 9) ** 2 + (y + 5) ** 2) / 50)
    along = np.arange(70) - 33.0 - (9 * np.cos(angles) - 5 * np.sin(angles))[:, None]
    expected = np.sqrt(50 * np.pi) * np.exp(-(along**2) / 50)
    assert np.abs(tomogrid.project(blob, angles, bins=70, center=33) - expected).max() < 0.01 * expected.max()


@pytest.mark.parametrize("geometry", [{}, {"geometry": "cone", "source_to_axis": 60, "source_to_detector": 90}])
def test_backproject_is_the_transpose(angles, geometry):
    random = np.random.default_rng(0)
    volume, data = random.random((5, 21, 21)), random.random((30, 5, 21))
    forward, back = tomogrid.project(volume, angles, **geometry), tomogrid.backproject(data, angles, **geometry)
    assert np.vdot(forward, data) == pytest.approx(np.vdot(volume, back), rel=1e-5)


def test_scipy_can_invert_the_operator():
    truth, operator = tomogrid.phantom("bone", 12), tomogrid.linear_operator((12, 12), views=60, bins=18)
    assert operator.shape == (60 * 18, 144) and (operator @ np.eye(144)[:, :2]).shape == (60 * 18, 2)
    assert np.allclose(lsqr(operator, operator @ truth.ravel())[0], truth.ravel(), atol=1e-2)


def test_the_command_makes_the_same_phantom_and_noise(command):
    command("phantom bone --size 32 --seed 4 -o truth.npy")
    command("project truth.npy --views 9 --photons 1e4 --seed 2 -o scan.npy")
    truth = tomogrid.phantom("bone", 32, seed=4)
    assert np.array_equal(tomogrid.project(truth, views=9, photons=1e4, seed=2), np.load("scan.npy"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tomogrid.phantom("skull", 8), "shepp-logan"),
        (lambda: tomogrid.phantom("bone", -8), "size=-8"),
        (lambda: tomogrid.phantom("bone", 10**6, 10**6), "size"),
        (lambda: tomogrid.project(np.ones((4, 4))), "views"),
        (lambda: tomogrid.project(np.full((4, 4), np.inf), views=2), "infinite"),
        (lambda: tomogrid.project(np.ones((4, 4)), views=10**15), "views"),
        (lambda: tomogrid.backproject(np.ones((4, 4)), [0, 1]), "2 angles"),
        (lambda: tomogrid.linear_operator((4,), views=2), "two or three axes"),
    ],
)
def test_a_wrong_call_names_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_an_option_that_would_do_nothing_is_refused():
    with pytest.raises(TypeError, match="no option `solver`"):
        tomogrid.backproject(np.ones((4, 4)), solver="fbp")


def test_a_projector_maps_each_of_a_batch_as_the_functions_do(angles):
    projector = pickle.loads(pickle.dumps(tomogrid.Projector((6, 10), angles, bins=12, center=5)))
    assert (projector.image_shape, projector.data_shape) == ((6, 10), (30, 12))
    images = np.random.default_rng(0).random((2, 6, 10))
    data = projector.forward(images)
    assert np.array_equal(data[1], tomogrid.project(images[1], angles, bins=12, center=5))
    assert np.array_equal(
        projector.back(data)[1], tomogrid.backproject(data[1], angles, size=10, thickness=6, center=5)
    )
    with pytest.raises(ValueError, match=r"shape \(2, 6, 10\); this projector takes \(30, 12\)"):
        projector.back(images)


def test_arrays_never_import_torch():
    # This one comes first on the path, so the test does not depend on what is installed.
    Path("torch.py").write_text("raise SystemExit('torch was imported')")
    code = "import tomogrid; p = tomogrid.Projector((4, 4), views=2); print(p.forward([[1] * 4] * 4).sum())"
    assert float(subprocess.check_output([sys.executable, "-c", code])) == pytest.approx(32)
