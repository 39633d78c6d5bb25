"""`prepare`, `denoiser=`, and the time that a job has left."""

import logging
import multiprocessing
import pickle

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

import tomogrid
from tomogrid import _countdown

ANGLES = np.linspace(0, np.pi, 60, endpoint=False)
CONE = {"geometry": "cone", "source_to_axis": 90, "source_to_detector": 120, "pitch": 0.5}


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def counts_of(truth, angles, photons, **options):
    """Returns the truth too, scaled so that it stops most of the beam."""
    truth = truth * (2 / tomogrid.project(truth, angles, **options).max())
    return truth, np.random.default_rng(0).poisson(photons * np.exp(-tomogrid.project(truth, angles, **options)))


@pytest.mark.parametrize(("slices", "turns", "options"), [(None, 1, {"pitch": 0.2}), (4, 1, {}), (16, 2, CONE)])
def test_the_prepared_projector_explains_the_prepared_data_to_within_their_noise(slices, turns, options):
    angles = np.random.default_rng(1).permutation(turns * ANGLES)
    truth, counts = counts_of(tomogrid.phantom("shepp-logan", 48, slices=slices), angles, 5e3, **options)
    scan = tomogrid.prepare(counts, angles, flat=5e3, center="middle", **options)
    misfit = scan.projector.forward(truth) - scan.data
    assert np.sqrt(np.mean(scan.weights * misfit**2)) == pytest.approx(scan.noise, rel=0.5)
    assert error(scan.data, -np.log(counts / 5e3)) < 0.01
    fbp = tomogrid.reconstruct(counts, angles, flat=5e3, center="middle", solver="fbp", **options)
    assert error(scan.result(scan.start), fbp) < 0.02
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(scan.projector)).forward(truth), scan.projector.forward(truth)
    )


@pytest.mark.filterwarnings("ignore:the object is wider")
def test_a_result_loses_the_padding_of_an_interior_scan():
    data = tomogrid.project(tomogrid.phantom("bone", 64), ANGLES)[:, 14:50]
    scan = tomogrid.prepare(data, ANGLES, center="middle", crop=np.s_[2:30, 0:36])
    assert scan.data.shape[1] > 36 and scan.start.shape[0] > 36
    assert scan.result(scan.start).shape == (28, 36)


@pytest.mark.parametrize("pitch", [1, 1e-3])
def test_a_denoiser_beats_itself_applied_to_fbp_in_any_unit(pitch):
    truth, counts = counts_of(tomogrid.phantom("shepp-logan", 64), ANGLES, 5e3, pitch=pitch)
    seen, given = [], {"flat": 5e3, "pitch": pitch}
    image, report = tomogrid.reconstruct(
        counts,
        ANGLES,
        denoiser=lambda image, sigma: denoise_tv_chambolle(image, sigma),
        callback=seen.append,
        return_report=True,
        **given,
    )
    fbp = tomogrid.reconstruct(counts, ANGLES, solver="fbp", **given)
    best = min(error(denoise_tv_chambolle(fbp, share * truth.max()), truth) for share in (0.01, 0.03, 0.1))
    assert error(image, truth) < 0.8 * best
    assert [iterate.k for iterate in seen] == [line["k"] for line in report["runs"][0]["history"]]


@pytest.mark.parametrize(
    ("denoiser", "options", "words"),
    [
        (lambda x, _: x[1:], {}, "shape"),
        (lambda x, _: x * np.nan, {}, "NaN"),
        (lambda x, _: x, {"lambda_": 1}, "lambda_"),
    ],
)
def test_a_faulty_denoiser_is_named(data, angles, denoiser, options, words):
    with pytest.raises(ValueError, match=words):
        tomogrid.reconstruct(data, angles, denoiser=denoiser, **options)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_project_and_reconstruct(data, angles):
    projector = tomogrid.Projector((48, 48), angles, backend="cpu")
    expected = [projector.back(data), tomogrid.reconstruct(data, angles, backend="cpu")]
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    work = lambda: answers.put([projector.back(data), np.asarray(tomogrid.reconstruct(data, angles, backend="cpu"))])  # noqa: E731
    context.Process(target=work, daemon=True).start()
    np.testing.assert_array_equal(answers.get(timeout=60), expected)


def test_a_job_logs_its_time_left_and_a_look_at_a_scan_does_not(data, angles, caplog, monkeypatch):
    monkeypatch.setattr(_countdown, "_IN_LOG", 0.0)
    with caplog.at_level(logging.INFO, "tomogrid"):
        tomogrid.info(data, angles)
        assert "left" not in [message.split()[-1] for message in caplog.messages]
        tomogrid.reconstruct(data, angles)
    assert any(message.startswith("about") and message.endswith(" s left") for message in caplog.messages)
