"""Fitting a stock-recruit curve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj import limits
from jaxproj.analysis import reference
from jaxproj.errors import InputError, SolveError, Source, unknown, warn, warn_unused
from jaxproj.fit.families import FAMILIES, WITH_POWER, target
from jaxproj.fit.likelihood import MSY_PRIORS, STARTING_POWERS, Problem, Solution, solve
from jaxproj.model.members import ByMember, Ensemble, count_members, plain, select_member
from jaxproj.model.parameters import parameter, whole_years
from jaxproj.model.recruitment.curves import Curve, HockeyStick
from jaxproj.model.recruitment.power_curves import RickerPower, SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced, to_jax, whole
from jaxproj.numerics.newton import newton
from jaxproj.numerics.optimise import Optimiser
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.batching import map_grid
from jaxproj.runtime.programs import compiled

if TYPE_CHECKING:
    import pandas as pd

Values = Float[Array, "*member"]
Dates = Int[Array, " year"]

SPR = 0.35
CONDITIONS = ("f_msy", "f_msy_and_b_msy")
PRIORS = ("steepness", "z_fraction", "power", "r0", "ssb0", "f_msy", "b_msy")
FEWEST_PAIRS = 4  # one more than a curve's two parameters and sigma
_VAGUE_POWER = 0.5  # a CV above this leaves a 95% interval whose ends are a factor of 7 apart
_MOST_RHO = 0.999  # as much as StockRecruit takes
_PLAUSIBLE_DEPLETION = (0.02, 20.0)  # the highest SSB in a history, as a share of unfished SSB
_ORDER = (*PRIORS, "max_recruits", "half_saturation", "breakpoint", "slope_at_origin", "peak_ssb", "sigma", "rho")


class RecruitmentFit(Printed):
    """A fitted curve and the scatter about it. Inputs given `by_member` add a first axis of members."""

    curve: Any
    """Mean recruitment, `by_member` if the inputs were. Its `steepness`, `r0` and `ssb0` are the unfished
    stock's. With no stock, or one that cannot replace itself, they refer to the highest SSB in the data."""
    estimates: dict[str, Values]
    """The curve's coefficients, `sigma` and `rho`. A stock adds `steepness`, `r0` and `ssb0`, which
    are 0 if it cannot replace itself."""
    standard_errors: dict[str, Values]
    """NaN for an estimate that a bound, a kink or a condition fixes. The rest take those as known."""
    at_bound: dict[str, Bool[Array, "*member"]]
    """For each free parameter, whether it sits on a bound."""
    negative_log_likelihood: Values
    penalty: Values
    """What the priors add to the objective."""
    residuals: Float[Array, "*member year"]
    """log(R / curve) + sigma^2 / 2, whose expectation is 0."""
    converged: Bool[Array, "*member"]
    steps: Int[Array, "*member"]
    last_year: Int[Array, "*member"] | None = None
    """The year of the last residual, if the pairs were dated."""

    @property
    def sigma(self) -> Values:
        """The standard deviation of the residuals."""
        return self.estimates["sigma"]

    @property
    def rho(self) -> Values:
        """Their autocorrelation at a lag of one year."""
        return self.estimates["rho"]

    @property
    def last_residual(self) -> Values:
        return self.residuals[..., -1]

    @property
    def power_is_undetermined(self) -> Bool[np.ndarray, "*member"]:
        """Whether a fitted `power` is off its bounds, yet has no standard error or one above half its value."""
        if "power" not in self.at_bound:
            return np.zeros(self.converged.shape, bool)
        precise = np.asarray(self.standard_errors["power"]) <= _VAGUE_POWER * np.asarray(self.estimates["power"])
        return np.asarray(self.converged) & ~np.asarray(self.at_bound["power"]) & ~precise

    def model(
        self, *, deviations: Literal["lognormal", "resampled"] = "lognormal", autocorrelated: bool = False
    ) -> StockRecruit:
        """The recruitment model to project with.

        Args:
            deviations: Normal on the log scale with the fitted `sigma`, or resampled from the `residuals`.
            autocorrelated: Whether they follow AR(1) with the fitted `rho`, from the `last_residual`.
                That fades over any years between `last_year` and the first whose recruits are drawn.
        """
        if deviations not in ("lognormal", "resampled"):
            raise InputError(unknown("deviations", deviations, ("lognormal", "resampled")))
        marked: Any = ByMember if self.converged.ndim else lambda value: value
        name, scatter = ("sigma", self.sigma) if deviations == "lognormal" else ("residuals", self.residuals)
        if not autocorrelated:
            return StockRecruit(self.curve, **{name: marked(scatter)})
        self._warn_if_rho_is_unknown()
        model = StockRecruit(self.curve, rho=marked(self.rho), **{name: marked(scatter)})
        year = None if self.last_year is None else marked(self.last_year)
        return model.continuing(marked(jnp.exp(self.last_residual - self.sigma**2 / 2)), year=year)

    def _warn_if_rho_is_unknown(self) -> None:
        if is_traced(self):
            return
        if (apart := np.isnan(np.asarray(self.standard_errors["rho"])) & np.asarray(self.converged)).any():
            warn(f"no two years of the fit are adjacent{_members(apart)}, so rho is taken as 0", field="autocorrelated")

    def summary(self) -> "pd.DataFrame":
        """The columns `parameter, value, standard_error`, after `member` if there are members."""
        import pandas as pd

        rows = {name: self.estimates[name] for name in _ORDER if name in self.estimates}
        rows |= {"last_residual": np.asarray(self.residuals)[..., -1]}
        rows |= {} if self.last_year is None else {"last_year": self.last_year}
        rows |= {"negative_log_likelihood": self.negative_log_likelihood}
        rows |= {"prior_penalty": self.penalty} if np.any(self.penalty) else {}
        values = np.stack([np.atleast_1d(value) for value in rows.values()], axis=1)
        errors = np.stack([np.broadcast_to(self.standard_errors.get(n, np.nan), len(values)) for n in rows], axis=1)
        columns = {"member": np.repeat(range(len(values)), len(rows))} if np.ndim(self.converged) else {}
        columns |= {"parameter": list(rows) * len(values), "value": values.ravel(), "standard_error": errors.ravel()}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.converged, "dtype", None) != np.dtype(bool):
            return super().__repr__()
        family = type(plain(self.curve)).__name__
        if self.converged.ndim:
            return f"RecruitmentFit({family}, {self.converged.size} members, {np.sum(self.converged)} converged)"
        notes = [f"{name} on a bound" for name, flag in self.at_bound.items() if flag]
        notes += ["power undetermined"] * bool(self.power_is_undetermined)
        notes.append("converged" if self.converged else "NOT CONVERGED")
        return f"RecruitmentFit({family}, sigma={self.sigma:.4g}, rho={self.rho:.3g}, {', '.join(notes)})"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, na_rep="-", float_format="{:,.5g}".format, max_rows=16)
        return f"<p>{self!r}</p>{table}"


def stock_recruit(
    ssb: Numbers,
    recruits: Numbers,
    *,
    curve: str | Curve = "beverton-holt",
    stock: Stock | Ensemble | None = None,
    condition: Literal["f_msy", "f_msy_and_b_msy"] | None = None,
    priors: Mapping[str, tuple[Numbers, Numbers]] | None = None,
    spr: Numbers = SPR,
    mean_recruits: Numbers | None = None,
    years: Numbers | None = None,
    optimiser: Optimiser | None = None,
    tolerance: float | None = None,
    max_steps: int = 1000,
    strict: bool = True,
    source: Source | None = None,
) -> RecruitmentFit:
    """Fit mean recruitment by maximum likelihood. It is compiled, and works under `jit`, `grad` and `vmap`.

    Args:
        ssb: The SSB that spawned each year's recruits. Wrap any input in `by_member` to fit many at once.
        recruits: Both sexes, in order of year.
        curve: `"beverton-holt"`, `"ricker"` or `"hockey-stick"`; `"shepherd"`, `"ricker-power"` or
            `"survival-based"`, which also have a `power`; or a curve, such as the assessment's own,
            about which only the scatter is estimated.
        stock: Gives steepness, R0 and SSB0 their meaning. A condition, a Ricker-power curve, and a
            prior on anything but `power` need it.
        condition: `"f_msy"` makes F_MSY = F35%. `"f_msy_and_b_msy"` also makes B_MSY = B35%.
        priors: A lognormal `(median, CV)` for any of `steepness`, `z_fraction`, `power`, `r0`, `ssb0`,
            `f_msy` and `b_msy`.
        spr: The share that stands for 35% in a condition.
        mean_recruits: The recruitment behind B35%. Default: the mean of `recruits`.
        years: The calendar year in which each pair's recruits arrive. Default: the index of `recruits`, if it
            is named `year`. Undated pairs are taken to have no gaps, and to end just before any projection.
        optimiser: Any Optax optimiser. Default: Newton's method. `tolerance` and `max_steps` are as in `minimise`.
        strict: Whether a fit that fails is an error. Otherwise look at `converged`.
        source: The file to name in messages.

    >>> fit = stock_recruit([10, 20, 40, 60, 80, 100], [52, 61, 88, 79, 97, 86])
    >>> print(f"{fit.curve(50):.1f}")
    83.4
    """
    problem = Problem(
        *_pairs(ssb, recruits, source),
        _family(curve, condition, priors or {}),
        None if stock is None else reference.unfished_ssb_per_recruit(stock),
        stock if MSY_PRIORS & (priors or {}).keys() else None,
        condition,
        target(stock, parameter("spr", spr, positive=True, upper=0.999)) if condition and stock is not None else None,
        None if mean_recruits is None else parameter("mean_recruits", mean_recruits, positive=True),
        {name: _prior(name, prior) for name, prior in (priors or {}).items()},
    )
    if stock is None and problem.needs_stock:
        what = "a condition or a prior" if problem.curve is not RickerPower else "a Ricker-power curve"
        raise InputError(f"{what} needs a stock, whose biology links the curve to F and SSB0")
    warn_unused("there is no condition", spr=not condition and not (isinstance(spr, float) and spr == SPR))
    uses_mean = condition == "f_msy_and_b_msy"
    warn_unused('the condition is not "f_msy_and_b_msy"', mean_recruits=mean_recruits is not None and not uses_mean)
    _check_size(problem, source)
    if problem.curve is SurvivalBased:
        _check_survival(problem, source)
    if stock is not None:
        check_ssb_units(problem.ssb, problem.recruits, stock, source=source)
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    years = _dated_by_index(recruits) if years is None else years
    dates = _dates(years, plain(problem.ssb).shape[-1])
    found = _fit(problem, dates, search)
    if strict:
        found = _require(found, source)
    if "r0" in found.estimates and not is_traced(found) and (dies := np.asarray(found.estimates["r0"]) == 0).any():
        warn(f"on this curve the stock dies out even unfished{_members(dies)}, so it has no R0 or MSY", file=source)
    fields = {name: value for name, value in found._asdict().items() if name not in ("attainable", "gradient")}
    if years is not None:
        xp = jnp if is_traced(dates) else np
        fields["last_year"] = to_jax(xp.broadcast_to(xp.asarray(plain(dates))[..., -1], found.converged.shape))
    fields["curve"] = ByMember(found.curve) if found.converged.ndim else found.curve
    fit = RecruitmentFit(**fields)
    if "power" in fit.at_bound and not is_traced(fit):
        _warn_of_loose_shape(fit, source)
    return fit


def check_ssb_units(ssb: Numbers, recruits: Numbers, stock: Stock | Ensemble, *, source: Source | None = None) -> None:
    """Warn if a history of SSB is plainly in other units than the SSB which `stock` makes from `recruits`."""
    if is_traced((ssb, recruits, stock)) or is_traced(per_recruit := plain(reference.unfished_ssb_per_recruit(stock))):
        return
    unfished = np.asarray(per_recruit) * np.asarray(plain(recruits)).mean(axis=-1)
    if not unfished.all():
        raise InputError("the stock has no SSB even unfished; check its maturity and recruits", file=source)
    ratio = np.asarray(plain(ssb)).max(axis=-1) / unfished
    if (odd := (ratio < _PLAUSIBLE_DEPLETION[0]) | (ratio > _PLAUSIBLE_DEPLETION[1])).any():
        warn(
            f"the SSB history peaks at {ratio[odd].flat[0]:.3g} times the unfished SSB of mean recruitment"
            f"{_members(odd)}, so it seems to be in other units than the model. Steepness, MSY and projections "
            "from a curve fitted to it are wrong until the units agree",
            file=source,
            field="ssb",
        )


@compiled
def _fit(problem: Problem, dates: Dates | ByMember[Dates], search: dict[str, Any]) -> Solution:
    def fit_member(problem: Problem, dates: Any) -> Solution:
        found = solve(problem, **search | {"optimiser": search["optimiser"] or newton()})
        centred, follows = found.residuals - found.residuals.mean(), jnp.diff(dates) == 1
        # The usual sample autocorrelation, in which the mean of the adjacent pairs stands in for those across a gap.
        products = follows.size * divide(jnp.sum(follows * centred[1:] * centred[:-1]), follows.sum())
        rho = jnp.clip(divide(products, jnp.sum(centred**2)), -_MOST_RHO, _MOST_RHO)
        error = jnp.sqrt(divide(1 - rho**2, follows.sum(), otherwise=jnp.nan))
        return found._replace(
            estimates=found.estimates | {"rho": rho}, standard_errors=found.standard_errors | {"rho": error}
        )

    if (members := count_members(inputs := (problem, dates))) is None:
        return fit_member(*inputs)
    cost = plain(dates).shape[-1] - 1
    fits = map_grid(
        lambda shared, i, _: fit_member(*select_member(shared, i)), inputs, rows=members, columns=1, cost=cost
    )
    return jax.tree.map(lambda leaf: leaf[:, 0], fits)


def _pairs(ssb: Numbers, recruits: Numbers, source: Source | None) -> tuple[Any, Any]:
    try:
        pair = parameter("ssb", ssb, ndim=1, positive=True), parameter("recruits", recruits, ndim=1, positive=True)
    except InputError as error:
        advice = "; the fit is to logarithms, so leave that year out" * ("above 0" in str(error))
        raise InputError(f"{error}{advice}", file=source) from None
    if len(sizes := {plain(each).shape[-1] for each in pair}) > 1:
        raise InputError(f"expected one SSB for each recruitment, got lengths {sorted(sizes)}", file=source)
    return pair


def _family(curve: Any, condition: str | None, priors: Mapping[str, Any]) -> Any:
    if condition not in (None, *CONDITIONS):
        raise InputError(unknown("condition", condition, CONDITIONS))
    if isinstance(plain(curve), Curve):
        if condition or priors:
            raise InputError("a curve that is given leaves nothing for a condition or a prior to decide")
        return curve
    if not isinstance(curve, str) or curve not in FAMILIES:
        raise InputError(unknown("curve", curve, FAMILIES))
    if condition and FAMILIES[curve] in WITH_POWER:
        raise InputError(f"is for curves of two parameters; give a {curve} curve a prior on f_msy", field="condition")
    for name, owners in (("power", WITH_POWER), ("z_fraction", (SurvivalBased,))):
        if name in priors and FAMILIES[curve] not in owners:
            raise InputError(f"a {curve} curve has no {name}", field="priors")
    if FAMILIES[curve] is HockeyStick and "steepness" in priors:
        raise InputError("a hockey stick has a breakpoint instead of a steepness", field="priors")
    return FAMILIES[curve]


def _prior(name: str, prior: Any) -> tuple[Scalar, Scalar]:
    if name not in PRIORS:
        raise InputError(unknown("prior", name, PRIORS))
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise InputError(f"expected a median and a CV, got {prior!r:.60}", field=f"prior on {name}")
    median, cv = prior
    return parameter(f"median of {name}", median, positive=True), parameter(f"CV of {name}", cv, positive=True)


def _check_size(problem: Problem, source: Source | None) -> None:
    ssb = plain(problem.ssb)
    has_power = any(problem.curve is family for family in WITH_POWER)
    if (pairs := ssb.shape[-1]) < (fewest := FEWEST_PAIRS + has_power):
        raise InputError(f"too few points: a fit needs at least {fewest} years, got {pairs}", file=source)
    spans = pairs if problem.curve is HockeyStick or problem.curve is RickerPower else 1
    size = (count_members(problem) or 1) * pairs * spans * (len(STARTING_POWERS) if has_power else 1)
    limits.check_size("values in the fit", size, limits.STORED_VALUES // 10, advice="fit fewer members at once")
    from_data = isinstance(problem.curve, type) and not (problem.condition or problem.priors or is_traced(ssb))
    if from_data and (flat := np.ptp(np.asarray(ssb), axis=-1) == 0).any():
        raise InputError(f"is the same in every year{_members(flat)}, so it shows no curve", file=source, field="ssb")


def _check_survival(problem: Problem, source: Source | None) -> None:
    """Refuse units in which more fish recruit than are born."""
    if is_traced(problem):
        return
    survival = np.log(np.asarray(plain(problem.recruits)) / np.asarray(plain(problem.ssb))).mean(axis=-1)
    unfished = np.inf if problem.unfished is None else np.asarray(plain(problem.unfished))
    if (impossible := (survival >= 0) | (unfished <= 1)).any():
        raise InputError(
            f"recruits outnumber SSB{_members(impossible)}, but a survival-based curve needs SSB to count pups or "
            "eggs in the unit of recruits; fit another curve",
            file=source,
        )


def _warn_of_loose_shape(fit: RecruitmentFit, source: Source | None) -> None:
    """A history seldom determines three parameters, and a scenario would project with them unseen."""
    for name, flags in fit.at_bound.items():
        if (flags := np.asarray(flags)).any():
            warn(f"the curve's {name} is on a bound{_members(flags)}; consider a prior or a simpler curve", file=source)
    if (flags := fit.power_is_undetermined).any():
        advice = "consider a prior on it or a simpler curve"
        warn(f"the data do not determine the curve's power{_members(flags)}; {advice}", file=source)


def _dated_by_index(recruits: Any) -> Int[np.ndarray, " year"] | None:
    """The years of a pandas series, unless they are out of order, as those of a bootstrap sample are."""
    index: Any = getattr(recruits, "index", None)
    if getattr(index, "name", None) != "year" or index.dtype.kind not in "iu":
        return None
    return index.to_numpy() if index.is_monotonic_increasing and index.is_unique else None


def _dates(years: Numbers | None, pairs: int) -> Dates | ByMember[Dates]:
    dates = whole_years("years", np.arange(pairs) if years is None else years, ndim=1)
    steps = None if is_traced(dates) else np.diff(np.asarray(plain(dates), int))
    if plain(dates).shape[-1] != pairs or (steps is not None and (steps <= 0).any()):
        raise InputError(f"expected {pairs} years in rising order", field="years")
    return dates


def _require(found: Solution, source: Source | None) -> Solution:
    """`found`, or an error if it failed. Under `jit` the error comes when the program runs."""
    if is_traced(found):
        return eqx.error_if(found, ~found.converged, "The stock-recruit fit failed. Run it outside jit to see why.")
    place = f"{source}: " if source else ""
    if (impossible := ~np.asarray(found.attainable)).any():
        raise SolveError(
            f"{place}no curve of this family makes yield peak at the F of that SPR{_members(impossible)}: no F gives "
            "the SPR, or yield per recruit peaks at a lower F. Fit without the condition, or with a higher SPR."
        )
    if (failed := ~np.asarray(found.converged)).any():
        steps, gradient = (np.asarray(each)[failed].max() for each in (found.steps, found.gradient))
        cause = (
            f"its gradient was still {gradient:.2g} after {steps} steps. Allow more steps, or add a prior"
            if np.isfinite(gradient) and gradient > 0
            else "its objective is not finite. Check the units of SSB and recruits, and of any prior"
        )
        raise SolveError(f"{place}the stock-recruit fit did not converge{_members(failed)}: {cause}.")
    return found


def _members(flags: np.ndarray) -> str:
    found = np.flatnonzero(flags).tolist()
    return f" for members {found[:10]}" + " and others" * (len(found) > 10) if np.ndim(flags) else ""
