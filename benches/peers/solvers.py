"""Solvers on one objective: their distance from its minimiser at equal work, and their time to come close."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from .tools import Bench, Row, astra_operator, half_turn, take_turns

CLOSE = 0.025
BUDGETS = (10, 30, 100)
OTHERS = ("lbfgs", "gd", "multilevel")
PAPER = "preset=paper-huber threads=1"
EXACT = "regularizer=isotropic center=middle input-kind=attenuation tolerance=0 threads=1"


def minimiser(bench: Bench, scan: str, settings: str, iterations: int = 1000) -> str:
    name = f"minimiser-{scan}"
    if not (bench.folder / name).exists():
        bench.reconstruct(scan, f"{settings} solver=auto iterations={iterations}", name)
    return name


def timer(bench: Bench, scan: str, settings: str, solver: str, limit: float) -> Callable[[], float] | None:
    """Times the solver until it is close. `None` if that takes over `limit` seconds.

    Runs repeat exactly, so one finds the iteration, and the others go without the cost of looking.
    """
    target, settings = minimiser(bench, scan, settings), f"{settings} solver={solver}"
    distances = bench.speed(f"trace {scan} {target} {settings} until={CLOSE} iterations=99999 time-limit={limit}")
    if distances[-1] > CLOSE:
        return None
    return lambda: bench.history(scan, f"{settings} iterations={len(distances) - 1}")[-1]["seconds"]


def race(bench: Bench, name: str, scan: str, settings: str) -> Row:
    """The default solver against the quickest of the others. One that does not arrive gives no ratio."""
    limit, title = 5 * bench.patience, f"{name}: time to 2.5 %"
    timers = {solver: timer(bench, scan, settings, solver, limit) for solver in ("auto", *OTHERS)}
    arrived = {solver: side for solver, side in timers.items() if side}
    times = dict(zip(arrived, take_turns(*arrived.values()), strict=True))
    detail = ", ".join(f"`{s}` {times[s]:.2f} s" if s in times else f"`{s}` not in {limit:g} s" for s in timers)
    rivals = [times[solver] for solver in OTHERS if solver in times]
    return title, f"{min(rivals) / times['auto']:.1f}×" if rivals and "auto" in times else "no ratio", detail


def noisy_scan(bench: Bench) -> tuple[str, str]:
    return bench.measured("noisy", "bone", 512, "views=51", 0.01), f"{PAPER} lambda=30"


def equal_work(bench: Bench) -> Iterator[Row]:
    exact = bench.scan("paper-512", bench.phantom("bone", 512), "views=51"), PAPER
    for name, (scan, problem) in (("1 % noise, λ = 30", noisy_scan(bench)), ("`paper-huber`, no noise", exact)):
        cells = {}
        for solver in ("auto", *OTHERS):
            settings = f"{problem} solver={solver} iterations={BUDGETS[-1]}"
            distances = bench.speed(f"trace {scan} {minimiser(bench, scan, problem)} {settings}")
            work = [row["work"] for row in bench.history(scan, settings)]
            reached = [distances[np.searchsorted(work, budget, side="right") - 1] for budget in BUDGETS]
            cells[solver] = ", ".join(f"{100 * distance:.2g}" for distance in reached) + " %"
        detail = "; ".join(f"`{solver}` {cells[solver]}" for solver in OTHERS)
        yield f"{name}, 512²: distance within {', '.join(map(str, BUDGETS))} projector pairs", cells["auto"], detail


def scipy_time(bench: Bench, scan: str, settings: str, weight: float) -> float:
    """The seconds that SciPy's L-BFGS takes on ASTRA's projector to come close."""
    data, target = bench.load(scan), bench.load(minimiser(bench, scan, settings)).ravel()
    size = data.shape[1]
    operator, distances = astra_operator(size, half_turn(len(data))), [1.0]

    def objective(flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        image = flat.reshape(size, size).astype(np.float32)
        residual = operator.FP(image) - data
        value, gradient = 0.5 * np.sum(residual**2, dtype=np.float64), operator.BP(residual)
        for along, out in ((image, gradient), (image.T, gradient.T)):
            differences = along[1:] - along[:-1]
            length = np.sqrt(0.01**2 + differences**2)
            value += weight * np.sum(length - 0.01, dtype=np.float64)
            flux = weight * differences / length
            out[1:] += flux
            out[:-1] -= flux
        return float(value), gradient.ravel().astype(np.float64)

    def watch(intermediate_result: Any) -> None:
        distances.append(float(np.linalg.norm(intermediate_result.x - target) / np.linalg.norm(target)))
        if distances[-1] <= CLOSE:
            raise StopIteration

    started = time.perf_counter()
    options = {"maxcor": 3, "maxiter": 1000, "maxfun": 10**5, "ftol": 0, "gtol": 0}
    scipy.optimize.minimize(
        objective, np.zeros(size * size), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    if distances[-1] > CLOSE:
        raise RuntimeError(f"SciPy ended {100 * distances[-1]:.1f} % from the minimiser")
    return time.perf_counter() - started


def against_scipy(bench: Bench) -> Iterator[Row]:
    scan, settings = noisy_scan(bench)
    ours = timer(bench, scan, settings, "auto", 60)
    assert ours is not None
    times = take_turns(ours, lambda: scipy_time(bench, scan, settings, 30))
    title = "1 % noise, λ = 30, 512²: time to 2.5 %, against SciPy's L-BFGS on ASTRA"
    yield title, f"{times[1] / times[0]:.0f}×", f"{times[0]:.2f}, {times[1]:.1f} s"


def problems(bench: Bench) -> Iterator[Row]:
    random = np.random.default_rng(0)
    np.savetxt(bench.folder / "uneven.txt", np.concatenate([random.uniform(0, 180, 40), random.uniform(30, 60, 60)]))
    clean = bench.load(bench.measured("clean", "bone", 512, "views=100", 0))
    cases = {
        "1 % noise, λ = 30": noisy_scan(bench),
        "1 % noise, λ = 1000": (bench.measured("smooth", "bone", 512, "views=51", 0.01), f"{PAPER} lambda=1000"),
        "`poisson`": (
            bench.save("poisson.npy", random.poisson(25 * clean) / 25),
            f"{EXACT} data-term=poisson lambda=0.1 rho=0.01 min=0",
        ),
    }
    for name, scan, angles in (("Angles over 120°", "limited", "0:120"), ("Uneven angles", "uneven", "uneven.txt")):
        settings = f"{EXACT} angles={angles} lambda=5 rho=0.005 min=0"
        cases[name] = (bench.measured(scan, "bone", 512, f"views=100 angles={angles}", 0.005), settings)
    for name, (scan, settings) in cases.items():
        yield race(bench, f"{name}, 512²", scan, settings)
