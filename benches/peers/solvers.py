"""Wall time to a given distance from the minimiser."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from .tools import Bench, Row, astra_operator, half_turn

CLOSE = 0.025
PAPER = "preset=paper-huber"
EXACT = "center=middle input-kind=attenuation tolerance=0"


def minimiser(bench: Bench, scan: str, settings: str, iterations: int = 1000) -> str:
    name = f"minimiser-{scan}"
    if not (bench.folder / name).exists():
        bench.reconstruct(scan, f"{settings} solver=auto iterations={iterations}", name)
    return name


def time_to(bench: Bench, scan: str, settings: str, solver: str, limit: float) -> tuple[float, bool]:
    """The seconds until the solver is close, and whether it got there within about `limit` seconds.

    Runs repeat exactly, so one finds the iteration, and others time it without the cost of looking.
    """
    target, settings = minimiser(bench, scan, settings), f"{settings} solver={solver}"
    distances = bench.speed(f"trace {scan} {target} {settings} until={CLOSE} iterations=99999 time-limit={limit}")
    timed = [bench.history(scan, f"{settings} iterations={len(distances) - 1}")[-1]["seconds"]]
    while sum(timed) < 3 and len(timed) < 5:
        timed.append(bench.history(scan, f"{settings} iterations={len(distances) - 1}")[-1]["seconds"])
    return min(timed), distances[-1] <= CLOSE


def ratio(ours: tuple[float, bool], theirs: tuple[float, bool]) -> tuple[str, str]:
    if not ours[1]:
        return "not reached", f"in {ours[0]:.2f} s"
    over = "" if theirs[1] else "over "
    return f"{over}{theirs[0] / ours[0]:.1f}×", f"{ours[0]:.2f} s, {over}{theirs[0]:.2f} s"


def paper_scans(bench: Bench) -> Iterator[tuple[int, str]]:
    for size in (512, 1024):
        yield size, bench.scan(f"paper-{size}", bench.phantom("bone", size), f"views={round(size / 10)}")


def paper_problem(bench: Bench) -> Iterator[Row]:
    for size, scan in paper_scans(bench):
        settings = f"{PAPER} solver=auto iterations=100"
        distance = bench.speed(f"trace {scan} {minimiser(bench, scan, PAPER)} {settings}")[-1]
        work = bench.history(scan, settings)[-1]["work"]
        yield f"`paper-huber`, {size}²: distance after 100 iterations", f"{100 * distance:.2f} %", f"work {work:.0f}"
        ours = time_to(bench, scan, PAPER, "auto", 60)
        theirs = time_to(bench, scan, PAPER, "lbfgs", 30 * bench.patience * ours[0])
        yield f"`paper-huber`, {size}²: time to 2.5 %, against our L-BFGS", *ratio(ours, theirs)


def scipy_time(bench: Bench, scan: str, size: int, limit: float) -> tuple[float, float]:
    """The seconds that scipy's L-BFGS takes on ASTRA's projector, and the distance at which it ends."""
    data, target = bench.load(scan), bench.load(minimiser(bench, scan, PAPER)).ravel()
    operator, distances = astra_operator(size, half_turn(len(data))), [1.0]

    def objective(flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        image = flat.reshape(size, size).astype(np.float32)
        residual = operator.FP(image) - data
        value, gradient = 0.5 * np.sum(residual**2, dtype=np.float64), operator.BP(residual)
        for along, out in ((image, gradient), (image.T, gradient.T)):
            differences = along[1:] - along[:-1]
            length = np.sqrt(0.01**2 + differences**2)
            value += 0.1 * np.sum(length - 0.01, dtype=np.float64)
            flux = 0.1 * differences / length
            out[1:] += flux
            out[:-1] -= flux
        return float(value), gradient.ravel().astype(np.float64)

    def watch(intermediate_result: Any) -> None:
        distances.append(float(np.linalg.norm(intermediate_result.x - target) / np.linalg.norm(target)))
        if distances[-1] <= CLOSE or time.perf_counter() - started > limit:
            raise StopIteration

    started = time.perf_counter()
    options = {"maxcor": 3, "maxiter": 10**5, "maxfun": 10**5, "ftol": 0, "gtol": 0}
    scipy.optimize.minimize(
        objective, np.zeros(size * size), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return time.perf_counter() - started, distances[-1]


def against_scipy(bench: Bench) -> Iterator[Row]:
    for size, scan in paper_scans(bench):
        ours = time_to(bench, scan, PAPER, "auto", 60)
        taken, distance = scipy_time(bench, scan, size, 100 * bench.patience * ours[0])
        result, detail = ratio(ours, (taken, distance <= CLOSE))
        detail += f"; scipy ended {100 * distance:.1f} % away"
        yield f"`paper-huber`, {size}²: time to 2.5 %, against scipy's L-BFGS on ASTRA", result, detail


def other_problems(bench: Bench) -> Iterator[Row]:
    bone, random, others = bench.phantom("bone", 512), np.random.default_rng(0), ("lbfgs", "gd", "multilevel")
    np.savetxt(bench.folder / "uneven.txt", np.concatenate([random.uniform(0, 180, 40), random.uniform(30, 60, 60)]))
    counts = bench.save("poisson.npy", random.poisson(25 * bench.load(bench.scan("clean", bone, "views=100"))) / 25)
    cases = {
        "1 % noise, λ = 30": (bench.scan("noisy", bone, "views=51", 0.01), f"{PAPER} lambda=30"),
        "1 % noise, λ = 1000": (bench.scan("smooth", bone, "views=51", 0.01), f"{PAPER} lambda=1000"),
        "`poisson`": (counts, f"{EXACT} data-term=poisson lambda=0.1 rho=0.01"),
    }
    for name, scan, angles in (("Angles over 120°", "limited", "0:120"), ("Uneven angles", "uneven", "uneven.txt")):
        settings = f"{EXACT} angles={angles} lambda=5 rho=0.005"
        cases[name] = (bench.scan(scan, bone, f"views=100 angles={angles}", 0.005), settings)
    for name, (scan, settings) in cases.items():
        ours = time_to(bench, scan, settings, "auto", 60)
        times = {solver: time_to(bench, scan, settings, solver, 5 * bench.patience * ours[0]) for solver in others}
        best = min(others, key=lambda solver: (not times[solver][1], times[solver][0]))
        yield f"{name}, 512²: time to 2.5 %, against the best other solver (`{best}`)", *ratio(ours, times[best])

    # Without a penalty many images are minimisers, so this compares objectives.
    scan = bench.scan("paper-512", bone, "views=51")
    ends = {solver: bench.history(scan, f"preset=paper-kl solver={solver}")[-1] for solver in others}
    best = min(others, key=lambda solver: ends[solver]["objective"])
    history = bench.history(scan, "preset=paper-kl solver=auto")
    first = next((row for row in history if row["objective"] <= ends[best]["objective"]), None)
    ours = ((first or history[-1])["seconds"], first is not None)
    title = f"`paper-kl`, 512²: time to the lowest objective of another solver's 200 iterations (`{best}`)"
    yield title, *ratio(ours, (ends[best]["seconds"], True))
