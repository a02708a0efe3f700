"""Many bootstrap stock-recruit curves, fitted at once and one at a time."""

import numpy as np
from jaxtyping import Array, Float
from scipy import optimize

import jaxproj as jp
from benchmarks.workload import Job, Workload, scaled
from jaxproj.fit.recruitment import stock_recruit

BOOTSTRAPS = 500
NAMES = (f"{BOOTSTRAPS} Beverton-Holt fits, against SciPy",)
YEARS = 40

Series = Float[np.ndarray, " year"]


def jobs(*, size: float = 1) -> list[Job]:
    rng = np.random.default_rng(0)
    ssb = np.exp(rng.uniform(np.log(100), np.log(3000), YEARS))
    recruits = 1200 * ssb / (300 + ssb) * np.exp(rng.normal(-0.125, 0.5, YEARS))
    picks = rng.integers(YEARS, size=(scaled(BOOTSTRAPS, size), YEARS))
    return [Job(_fit_all, (ssb[picks], recruits[picks]))]


def _fit_all(ssb: Float[np.ndarray, "member year"], recruits: Float[np.ndarray, "member year"]) -> Array:
    return stock_recruit(jp.by_member(ssb), jp.by_member(recruits), strict=False).negative_log_likelihood


def workloads(*, size: float = 1) -> list[Workload]:
    (engine,) = jobs(size=size)
    ssb, recruits = engine.inputs
    return [
        Workload(
            name=NAMES[0],
            engine=engine,
            baseline=lambda: np.array([_scipy_fit(*pairs) for pairs in zip(ssb, recruits, strict=True)]),
            difference=lambda ours, theirs: float(np.abs(ours - theirs).max()),
            tolerance=1e-6,
            target=10,
        )
    ]


def _scipy_fit(ssb: Series, recruits: Series) -> float:
    """L-BFGS-B with every help: scaled data, a near start, an exact gradient, and no standard errors.

    With x the SSB over its geometric mean, R = a x / (w + (1 - w) x). The best a and sigma for a given w
    are known, which leaves SciPy one parameter to find.
    """
    x, log_recruits = ssb / np.exp(np.log(ssb).mean()), np.log(recruits)

    def objective(w: Float[np.ndarray, "1"]) -> tuple[float, Float[np.ndarray, "1"]]:
        denominator = w + (1 - w) * x
        residuals = log_recruits - np.log(x / denominator)
        residuals -= residuals.mean()
        variance = residuals @ residuals / x.size
        return x.size * (1 + np.log(variance)) / 2, np.array([residuals @ ((1 - x) / denominator) / variance])

    return optimize.minimize(objective, [0.3], jac=True, method="L-BFGS-B", bounds=[(0, 1)]).fun
