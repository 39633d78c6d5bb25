"""It needs only NumPy, pytest and PyTorch, so that it can run in an environment of its own."""

import copy
import re
from pathlib import Path

import numpy as np
import pytest

import tomogrid

torch = pytest.importorskip("torch", reason="needs PyTorch, which tests/run.sh installs")

CONE = {"geometry": "cone", "source_to_axis": 30, "source_to_detector": 45, "pitch": 0.7}


@pytest.mark.parametrize(("shape", "options"), [((5, 6), {}), ((6, 6), {"projector": "fourier"}), ((3, 4, 4), CONE)])
def test_gradients_match_finite_differences(shape, options):
    projector = tomogrid.Projector(shape, views=4, bins=7, backend="cpu", **options)
    torch.manual_seed(0)
    for apply, takes in ((projector.forward, shape), (projector.back, projector.data_shape)):
        values = torch.rand(takes, dtype=torch.float64, requires_grad=True)
        # The map is linear, so a long step is exact, and keeps float32's rounding small.
        assert torch.autograd.gradcheck(apply, values, eps=1.0, atol=1e-4, rtol=0)
        assert torch.autograd.gradgradcheck(apply, values, eps=1.0, atol=1e-4, rtol=0)


def test_a_batch_gets_the_gradient_of_least_squares(data, angles):
    projector = tomogrid.Projector((48, 48), angles)
    images = torch.rand(48, 48, 1, 2).permute(3, 2, 0, 1).requires_grad_()
    projections = projector.forward(images)
    assert projections.shape == (2, 1, 30, 48) and projections.dtype == torch.float32
    (0.5 * (projections - torch.from_numpy(data)) ** 2).sum().backward()
    for image, gradient in zip(images.detach().numpy()[:, 0], images.grad.numpy()[:, 0], strict=True):
        assert np.allclose(gradient, tomogrid.backproject(tomogrid.project(image, angles) - data, angles), rtol=1e-6)


def test_an_optimiser_recovers_the_image_through_a_copied_projector():
    truth = torch.from_numpy(tomogrid.phantom("bone", 12))
    projector = copy.deepcopy(tomogrid.Projector((12, 12), views=60, bins=18))
    data, image = projector.forward(truth), torch.zeros(12, 12, requires_grad=True)
    optimiser = torch.optim.LBFGS([image], max_iter=200)

    def loss():
        optimiser.zero_grad()
        misfit = (projector.forward(image) - data).square().sum()
        misfit.backward()
        return misfit

    optimiser.step(loss)
    assert torch.allclose(image, truth, atol=1e-2)


def test_the_manuals_example_runs():
    manual, names = Path(__file__).resolve().parents[2] / "docs/python.md", {}
    exec(re.findall(r"^```py\n(.*?)^```", manual.read_text(), re.M | re.S)[0], names)
    assert names["images"].grad.abs().min() > 0


def test_the_result_has_the_tensors_dtype():
    projector = tomogrid.Projector((4, 4), views=2)
    for given, returned in [(torch.bfloat16,) * 2, (torch.float64,) * 2, (torch.uint8, torch.float32)]:
        assert torch.equal(projector.forward(torch.ones(4, 4, dtype=given)), torch.full((2, 4), 4, dtype=returned))
    with pytest.raises(TypeError, match="complex64; give real numbers"):
        projector.forward(torch.ones(4, 4, dtype=torch.complex64))


def test_the_functions_read_a_tensor_as_an_array_and_never_drop_a_gradient():
    assert isinstance(tomogrid.project(torch.ones(4, 4), views=2), np.ndarray)
    with pytest.raises(TypeError, match="tomogrid.Projector"):
        tomogrid.project(torch.ones(4, 4, requires_grad=True), views=2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_forked_workers_of_a_data_loader_project():
    projector, images = tomogrid.Projector((48, 48), views=20, backend="cpu"), torch.rand(4, 48, 48)
    expected = projector.forward(images)
    loader = torch.utils.data.DataLoader(
        images,
        batch_size=2,
        num_workers=2,
        multiprocessing_context="fork",
        timeout=60,
        collate_fn=lambda batch: projector.forward(torch.stack(batch)),
    )
    assert torch.equal(torch.cat(list(loader)), expected)
