"""A bootstrap of the stock-recruit fit, in which each draw picks the curve that suits it best."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj import limits
from jaxproj.errors import InputError, Source, unknown, warn_unused
from jaxproj.fit.recruitment_inputs import checked_pairs, checked_years, years_of_index
from jaxproj.model.axes import as_names
from jaxproj.model.recruitment.curve_draws import (
    BEVERTON_HOLT,
    HOCKEY_STICK,
    RICKER,
    CurveDraws,
    StandardCurve,
    crowding,
)
from jaxproj.numerics.arrays import Numbers, checked, ratio, whole
from jaxproj.numerics.printing import Printed

if TYPE_CHECKING:
    import pandas as pd

FIXED_BREAK = "fixed-hockey-stick"
KINDS = {"ricker": RICKER, "hockey-stick": HOCKEY_STICK, "beverton-holt": BEVERTON_HOLT, FIXED_BREAK: HOCKEY_STICK}
USUAL_CURVES = ("ricker", "hockey-stick", "beverton-holt")
TRIM = 3.0

_IN_EQSIM = {"Ricker": "ricker", "Segreg": "hockey-stick", "Bevholt": "beverton-holt"}
_FEWEST_PAIRS = 5
_TRIED = 2048  # values of b
_REACH = 1e3  # how far 1 / b may lie beyond the data's SSB, as a factor
_BLOCK = 512  # draws that are fitted at once

ByDraw = Float[np.ndarray, " draw"]


class Fits(Printed):
    """Some fits of a `StandardCurve`, which is the median of the recruits."""

    curves: tuple[str, ...] = eqx.field(static=True)
    a: ByDraw
    b: ByDraw
    sigma: ByDraw
    """The root mean square of the log residuals."""
    rho: ByDraw
    """Their correlation between adjacent years, in the original pairs."""

    @staticmethod
    def of(table: "Mapping[str, Any] | pd.DataFrame") -> "Fits":
        """From columns as `table` gives them. The curves may have EqSim's names."""
        if lacking := [name for name in ("curve", "a", "b", "sigma", "rho") if name not in table]:
            raise InputError(f"expected a column {lacking[0]!r}", field="draws")
        curves = tuple(_IN_EQSIM.get(name, name) for name in map(str, table["curve"]))
        _check_curves(curves)
        return Fits(curves, *(checked(name, np.asarray(table[name]), lower=-1) for name in ("a", "b", "sigma", "rho")))

    @property
    def kinds(self) -> Int[np.ndarray, " draw"]:
        return np.array([KINDS[name] for name in self.curves])

    def recruits(self, ssb: Float[np.ndarray, " ssb"]) -> Float[np.ndarray, "draw ssb"]:
        """Each fit's median recruits."""
        decline, divisor = crowding(self.kinds[:, None], self.b[:, None], ssb)
        return self.a[:, None] * ssb * np.exp(-decline) / divisor

    def model(self, *, autocorrelated: bool = True, trim: float | None = TRIM) -> CurveDraws:
        """The recruitment model that gives each replicate one of the fits, with deviations of at most `trim` sigma."""
        return CurveDraws(
            kind=self.kinds, a=self.a, b=self.b, sigma=self.sigma, rho=self.rho * autocorrelated, trim=trim
        )

    def table(self) -> "pd.DataFrame":
        """The columns `curve, a, b, sigma, rho`."""
        import pandas as pd

        return pd.DataFrame({"curve": self.curves, "a": self.a, "b": self.b, "sigma": self.sigma, "rho": self.rho})


class Bootstrap(Printed):
    """The fits to resampled pairs, and to the pairs themselves."""

    draws: Fits
    """For each resample, the curve that fitted it best."""
    fits: Fits
    """Each curve, fitted to the pairs themselves."""

    @property
    def shares(self) -> dict[str, float]:
        """The share of the draws that each curve won."""
        return {name: self.draws.curves.count(name) / len(self.draws.curves) for name in self.fits.curves}

    @property
    def curve(self) -> StandardCurve:
        """The best of `fits`."""
        best = self.fits.sigma.argmin()
        return StandardCurve(self.fits.kinds[best], self.fits.a[best], self.fits.b[best])

    def model(self, *, autocorrelated: bool = True, trim: float | None = TRIM) -> CurveDraws:
        """The recruitment model that gives each replicate a draw, with deviations of at most `trim` sigma."""
        return self.draws.model(autocorrelated=autocorrelated, trim=trim)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.0%} {name}" for name, share in self.shares.items())
        return f"Bootstrap({len(self.draws.curves):,} draws: {shares})"


class _Pairs(NamedTuple):
    ssb: Float[np.ndarray, " pair"]
    log_per_spawner: Float[np.ndarray, " pair"]
    has_next: Bool[np.ndarray, " pair-1"]
    """Whether the next pair is that of the next year."""

    def log_slopes(self, kind: Any, b: Float[np.ndarray, " b"]) -> Float[np.ndarray, "b pair"]:
        """The log of the a that would put a curve through each pair."""
        decline, divisor = crowding(kind, b[:, None], self.ssb)
        return self.log_per_spawner + decline + np.log(divisor)


def bootstrap(
    ssb: Numbers,
    recruits: Numbers,
    *,
    curves: Sequence[str] = USUAL_CURVES,
    breakpoint: float | None = None,
    draws: int | Int[np.ndarray, "draw pair"] = 1000,
    years: Numbers | None = None,
    seed: int | np.random.Generator = 0,
    source: Source | None = None,
) -> Bootstrap:
    """Resample the pairs, fit every curve by lognormal likelihood, and keep the best each time.

    For any b the best a and sigma have closed forms, so each fit compares the whole range of b and cannot stop at a
    local optimum. A hockey stick's break lies within the SSB of its sample. This runs in NumPy, and not under `jit`.

    Args:
        ssb: With `recruits`, `years` and `source`, as in `stock_recruit`.
        curves: Any of `"ricker"`, `"hockey-stick"`, `"beverton-holt"` and `"fixed-hockey-stick"`.
        breakpoint: The SSB at which the last of those breaks.
        draws: The number of resamples, or an array of indices into the pairs, by draw.

    >>> bootstrap([10, 20, 40, 60, 80, 100], [52, 61, 88, 79, 97, 86], curves=["fixed-hockey-stick"], breakpoint=30)
    Bootstrap(1,000 draws: 100% fixed-hockey-stick)
    """
    _check_curves(curves := as_names("curves", curves))
    if FIXED_BREAK not in curves:
        warn_unused(f"no curve is a {FIXED_BREAK}", breakpoint=breakpoint is not None)
    elif breakpoint is None:
        raise InputError(f"a {FIXED_BREAK} needs one", field="breakpoint")
    parents, offspring = (np.asarray(series, float) for series in checked_pairs(ssb, recruits, source))
    if (count := len(parents)) < _FEWEST_PAIRS:
        raise InputError(f"a bootstrap needs {_FEWEST_PAIRS} pairs of SSB and recruits, found {count}", file=source)
    dates = np.asarray(checked_years(years_of_index(recruits) if years is None else years, count))
    pairs = _Pairs(parents, np.log(offspring / parents), np.diff(dates) == 1)

    tried = {name: _values_of_b(name, parents, breakpoint) for name in curves}
    counts = np.vstack([np.ones(count), _counts(draws, count, seed)])  # the pairs themselves come first
    b, squares = np.stack([_best_b(pairs, KINDS[name], tried[name], counts) for name in curves], axis=1)
    winners = squares[:, 1:].argmin(axis=0)
    return Bootstrap(
        draws=_fits(pairs, [curves[i] for i in winners], np.choose(winners, b[:, 1:]), counts[1:]),
        fits=_fits(pairs, curves, b[:, 0], counts[:1]),
    )


def _check_curves(curves: Sequence[str]) -> None:
    if others := set(curves) - KINDS.keys():
        raise InputError(unknown("curve", min(others), KINDS), field="curves")


def _counts(draws: Any, pairs: int, seed: int | np.random.Generator) -> Float[np.ndarray, "draw pair"]:
    """How often each draw holds each pair."""
    if not np.ndim(draws):
        limits.check_size("draws", whole("draws", draws, lower=1), limits.MEMBERS)
        return np.random.default_rng(seed).multinomial(pairs, np.full(pairs, 1 / pairs), int(draws)).astype(float)
    if np.ndim(draws) != 2 or not np.size(draws) or not np.isin(draws, range(pairs)).all():
        raise InputError(f"expected a number, or rows of positions from 0 to {pairs - 1}", field="draws")
    return np.equal.outer(draws, range(pairs)).sum(axis=1, dtype=float)


def _values_of_b(curve: str, ssb: Float[np.ndarray, " pair"], breakpoint: float | None) -> Float[np.ndarray, " b"]:
    if curve == FIXED_BREAK:
        return np.ravel(checked("breakpoint", breakpoint, positive=True))
    if KINDS[curve] == HOCKEY_STICK:  # its likelihood has a kink at each SSB
        return np.union1d(np.geomspace(ssb.min(), ssb.max(), _TRIED), ssb)
    return 1 / np.geomspace(ssb.min() / _REACH, ssb.max() * _REACH, _TRIED)


def _best_b(
    pairs: _Pairs, kind: int, tried: Float[np.ndarray, " b"], counts: Float[np.ndarray, "draw pair"]
) -> Float[np.ndarray, "2 draw"]:
    """Each draw's best b, and its mean squared residual."""
    slopes = pairs.log_slopes(kind, tried)
    slopes -= slopes.mean(axis=1, keepdims=True)

    def best(shares: Float[np.ndarray, "draw pair"]) -> Float[np.ndarray, "2 draw"]:
        squares = shares @ np.square(slopes).T - np.square(shares @ slopes.T)
        b = tried[squares.argmin(axis=1)]
        if kind == HOCKEY_STICK and len(tried) > 1:  # all breaks beyond the sample fit alike
            held = np.ma.array(np.broadcast_to(pairs.ssb, shares.shape), mask=shares == 0)
            b = b.clip(held.min(axis=1).data, held.max(axis=1).data)
        return np.stack([b, squares.min(axis=1)])

    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.hstack([best(shares[start : start + _BLOCK]) for start in range(0, len(shares), _BLOCK)])


def _fits(pairs: _Pairs, curves: Sequence[str], b: ByDraw, counts: Float[np.ndarray, "#draw pair"]) -> Fits:
    slopes = pairs.log_slopes(np.array([[KINDS[name]] for name in curves]), b)
    shares = counts / counts.sum(axis=1, keepdims=True)
    log_a = (shares * slopes).sum(axis=1)
    sigma = np.sqrt((shares * np.square(slopes - log_a[:, None])).sum(axis=1))
    rho = np.zeros(len(b))
    if pairs.has_next.sum() > 2:
        now, after = (x[:, pairs.has_next] for x in (slopes[:, :-1], slopes[:, 1:]))
        covariance = (now * after).mean(axis=1) - now.mean(axis=1) * after.mean(axis=1)
        rho = ratio(covariance, now.std(axis=1) * after.std(axis=1)).clip(-0.999, 0.999)
    return Fits(tuple(curves), np.exp(log_a), b, sigma, rho)
