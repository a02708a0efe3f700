"""One of EqSim's three runs: its rule, what is kept of it, and the derivatives of its quantiles."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis.long_run import (
    BLOCK,
    Explorer,
    LongRun,
    Paths,
    Weights,
    mean_of,
    paths_at,
    pooled_quantiles,
    smooth_quantile,
)
from jaxproj.analysis.median_yield import median_yield
from jaxproj.fit.bootstrap import Fits
from jaxproj.model.biology.paths import Scale
from jaxproj.model.biology.yearly import vary
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.levels import Sloped
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.members import plain, structure
from jaxproj.numerics.arrays import Scalar, on_host, with_fields
from jaxproj.runtime.programs import compile_ahead, compiled

SSB_QUANTILE = "ssb quantile"
SCALED = {"natural_mortality": "natural_mortality", "stock_weight": "spawning_weight", "catch_weight": "catch_weight"}
"""The parameters that are multipliers by age, each with the array that it scales."""
NO_TRIGGER = 1e-30

_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_STEP = 1e-5  # in Blim, for the refitting of a curve that breaks there


class Advice(eqx.Module):
    """ICES's rule at any F, with its errors. All runs have this one form, and so share a program."""

    btrigger: Any
    f_cv: Any
    """The standard deviation of each year's shock to the log of F."""
    f_phi: Any
    ssb_cv: Any
    """`None` in all runs, if none has this error."""

    def without_errors(self) -> "Advice":
        return Advice(self.btrigger, 0.0, self.f_phi, None if self.ssb_cv is None else 0.0)

    def __call__(self, f: Scalar) -> Rule:
        rule: Rule = Sloped(f, trigger=self.btrigger, alpha=0.0)
        if self.ssb_cv is not None:
            rule = ObservationError(rule, sigma=self.ssb_cv, unbiased="median")
        sigma = self.f_cv / (1 - self.f_phi**2) ** 0.5
        return Chain(rule, ImplementationError(sigma, rho=self.f_phi, on="f", unbiased="median"))


class Run(NamedTuple):
    """A run, with the fits behind its recruitment for each member."""

    long_run: LongRun
    fits: Sequence[Fits]
    refit: Callable[[float], Sequence[Fits]] | None
    """Gives the fits for another Blim, if they depend on it."""
    risk: float
    """The quantile of SSB that is to be set against Blim."""

    def explorer(self, blim: float, bpa: float) -> Explorer:
        return Explorer(self.long_run, functools.partial(_summary, risk=self.risk, blim=blim, bpa=bpa))

    def low_ssb_without_errors(self, f: float) -> float:
        """The 5th percentile of SSB at an F, if that is known."""
        if np.isnan(f):
            return np.nan
        run = with_fields(self.long_run, rule=cast(Advice, self.long_run.rule).without_errors())
        paths, weights = on_host(paths_at(run, np.full(BLOCK, f)))
        return pooled_quantiles(np.asarray(paths.ssb[:1]), [0.05], np.asarray(weights)).item()

    def prepare_slopes(self) -> None:
        """Compile the program of `slopes` while other jobs run."""
        compile_ahead(_slopes, *self._arguments(0.0, of_ssb=True))

    def slopes(self, f: float, blim: float, *, of_ssb: bool) -> dict[str, Float[np.ndarray, "*age"]]:
        """The derivatives of its quantile of SSB, or else of median landings, at one F."""
        advice, recruitment, slopes = on_host(_slopes(*self._arguments(f, of_ssb=of_ssb)))
        draws, own = plain(recruitment), plain(on_host(self.long_run.simulation.recruitments[0]))
        sizes = self.long_run.rule
        slopes |= {"btrigger": advice.btrigger, "f_phi": advice.f_phi}
        # An error of no size has no effect to first order, whatever its draws happen to give.
        slopes |= {name: getattr(advice, name) if getattr(sizes, name) else 0.0 for name in ("f_cv", "ssb_cv")}
        slopes |= {"recruitment_sigma": (draws.sigma * own.sigma).sum(), "blim": 0.0}
        refitted = self.refit(blim * (1 + _STEP)) if self.refit else ()
        for member, (before, after) in enumerate(zip(self.fits, refitted, strict=False)):
            is_same_curve = np.equal(before.curves, after.curves)
            for name in ("a", "b", "sigma", "rho") if own.rho.any() else ("a", "b", "sigma"):
                change = (getattr(after, name) - getattr(before, name)) * is_same_curve / (_STEP * blim)
                slopes["blim"] += np.atleast_2d(getattr(draws, name))[member] @ change
        return slopes

    def _arguments(self, f: float, *, of_ssb: bool) -> tuple[Any, ...]:
        ages = len(structure(self.long_run.simulation.stocks[0]).ages)
        share = self.risk if of_ssb else 0.5
        return self.long_run, dict.fromkeys(SCALED, np.ones(ages)), np.array([f], float), share, np.array(of_ssb)


def _summary(paths: Paths, weights: Weights, *, risk: float, blim: float, bpa: float) -> dict[str, Any]:
    summary = median_yield(paths, weights) | {SSB_QUANTILE: smooth_quantile(paths.ssb, risk, weights)}
    host: Any = {"ssb": paths.ssb, "catch": paths.catch, "landings": paths.counted}
    for name, values in host.items():
        rows = pooled_quantiles(values, list(_QUANTILES.values()), np.asarray(weights))
        summary |= {f"{name}_{label}": row for label, row in zip(_QUANTILES, rows, strict=True)}
        summary[f"{name}_mean"] = mean_of(values.mean(axis=-1), weights)
    for name, threshold in {"below_blim": blim, "below_bpa": bpa}.items():
        summary[name] = mean_of((paths.ssb < threshold).mean(axis=-1), weights)
    return summary


@compiled
def _slopes(
    run: LongRun, multipliers: dict[str, Array], f: Float[Array, "1"], share: Scalar, of_ssb: Array
) -> tuple[Advice, Any, dict[str, Any]]:
    def quantile(inputs: tuple[Advice, Any, dict[str, Array]]) -> Scalar:
        advice, recruitment, multipliers = inputs
        stock = vary(run.simulation.stocks[0], *(Scale(SCALED[name], by) for name, by in multipliers.items()))
        simulation = with_fields(run.simulation, stocks=(stock,), recruitments=(recruitment,))
        paths, weights = with_fields(run, simulation=simulation, rule=advice).paths(f)
        return mean_of(smooth_quantile(of_ssb * paths.ssb + ~of_ssb * paths.counted, share, weights), weights)[0]

    inputs: Any = run.rule, run.simulation.recruitments[0], multipliers
    return eqx.filter_grad(quantile)(inputs)
