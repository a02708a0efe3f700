"""Fitting a stock-recruit curve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis import reference
from jaxproj.errors import InputError, SolveError, Source, unknown, warn, warn_unused
from jaxproj.fit.families import target
from jaxproj.fit.likelihood import MSY_PRIORS, Problem, Solution, solve
from jaxproj.fit.recruitment_inputs import (
    PRIORS,
    Dates,
    check_size,
    check_ssb_units,
    check_survival,
    checked_family,
    checked_pairs,
    checked_prior,
    checked_years,
    for_members,
    years_of_index,
)
from jaxproj.model.members import ByMember, Ensemble, count_members, plain, select_member
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.power_curves import RickerPower, SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, is_traced, nan_unless, to_jax, whole
from jaxproj.numerics.newton import newton
from jaxproj.numerics.optimise import Optimiser
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.batching import map_grid
from jaxproj.runtime.programs import compiled

if TYPE_CHECKING:
    import pandas as pd

Values = Float[Array, "*member"]

SPR = 0.35
_VAGUE_POWER = 0.5  # a CV above this leaves a 95% interval whose ends are a factor of 7 apart
_MOST_RHO = 0.999  # the largest that StockRecruit accepts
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
        per_member: Any = ByMember if self.converged.ndim else lambda value: value
        name, values = ("sigma", self.sigma) if deviations == "lognormal" else ("residuals", self.residuals)
        scatter = {name: per_member(values)}
        if not autocorrelated:
            return StockRecruit(self.curve, **scatter)
        self._warn_if_rho_is_unknown()
        model = StockRecruit(self.curve, rho=per_member(self.rho), **scatter)
        year = None if self.last_year is None else per_member(self.last_year)
        return model.continuing(per_member(jnp.exp(self.last_residual - self.sigma**2 / 2)), year=year)

    def _warn_if_rho_is_unknown(self) -> None:
        if is_traced(self):
            return
        no_pairs = np.isnan(np.asarray(self.standard_errors["rho"])) & np.asarray(self.converged)
        if no_pairs.any():
            warn(
                f"no two years of the fit are adjacent{for_members(no_pairs)}, so rho is taken as 0",
                field="autocorrelated",
            )

    def summary(self) -> "pd.DataFrame":
        """The columns `parameter, value, standard_error`, after `member` if there are members."""
        import pandas as pd

        rows: dict[str, AnyArray] = {name: self.estimates[name] for name in _ORDER if name in self.estimates}
        rows["last_residual"] = np.asarray(self.residuals)[..., -1]
        if self.last_year is not None:
            rows["last_year"] = self.last_year
        rows["negative_log_likelihood"] = self.negative_log_likelihood
        if np.any(self.penalty):
            rows["prior_penalty"] = self.penalty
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
        if self.power_is_undetermined:
            notes.append("power undetermined")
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

    Beverton-Holt steepness lies from 0.2001 to 1, and Ricker's from 0.2001 up. A breakpoint lies within the observed
    SSB, or down to a thousandth of its lowest under a condition or a prior on MSY. Under a condition or a prior, a
    smooth curve's R0 lies within a factor of 1,000 of the recruits' geometric mean. `at_bound` names any bound that was
    reached. The hockey stick is searched in every gap between two SSBs, which finds its global optimum.

    A power lies from 0.1 to 10. Its search starts from four values, and for `ricker-power` with S0 in every gap between
    two SSBs, since the likelihood has a kink at each. With no stock, a curve's `ssb0` is the highest SSB.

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
    priors = priors or {}
    ssb_values, recruit_values = checked_pairs(ssb, recruits, source)
    family = checked_family(curve, condition, priors)
    unfished = spr_target = None
    if stock is not None:
        unfished = reference.unfished_ssb_per_recruit(stock)
        if condition:
            spr_target = target(stock, parameter("spr", spr, positive=True, upper=0.999))
    problem = Problem(
        ssb=ssb_values,
        recruits=recruit_values,
        curve=family,
        unfished=unfished,
        stock=stock if MSY_PRIORS & priors.keys() else None,
        condition=condition,
        target=spr_target,
        mean_recruits=None if mean_recruits is None else parameter("mean_recruits", mean_recruits, positive=True),
        priors={name: checked_prior(name, prior) for name, prior in priors.items()},
    )
    if stock is None and problem.needs_stock:
        what = "a condition or a prior" if problem.curve is not RickerPower else "a Ricker-power curve"
        raise InputError(f"{what} needs a stock, whose biology links the curve to F and SSB0")
    warn_unused("there is no condition", spr=not condition and not (isinstance(spr, float) and spr == SPR))
    uses_mean = condition == "f_msy_and_b_msy"
    warn_unused('the condition is not "f_msy_and_b_msy"', mean_recruits=mean_recruits is not None and not uses_mean)
    check_size(problem, source)
    if problem.curve is SurvivalBased:
        check_survival(problem, source)
    if stock is not None:
        check_ssb_units(problem.ssb, problem.recruits, stock, source=source)
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    years = years_of_index(recruits) if years is None else years
    dates = checked_years(years, plain(problem.ssb).shape[-1])
    solution = _fit(problem, dates, search)
    if strict:
        solution = _require_converged(solution, source)
    if "r0" in solution.estimates and not is_traced(solution):
        _warn_if_stock_dies_out(solution, source)
    fields = {name: value for name, value in solution._asdict().items() if name not in ("attainable", "gradient")}
    if years is not None:
        xp = jnp if is_traced(dates) else np
        fields["last_year"] = to_jax(xp.broadcast_to(xp.asarray(plain(dates))[..., -1], solution.converged.shape))
    if solution.converged.ndim:
        fields["curve"] = ByMember(solution.curve)
    fit = RecruitmentFit(**fields)
    if "power" in fit.at_bound and not is_traced(fit):
        _warn_of_loose_shape(fit, source)
    return fit


@compiled
def _fit(problem: Problem, dates: Dates | ByMember[Dates], search: dict[str, Any]) -> Solution:
    def fit_member(problem: Problem, dates: Any) -> Solution:
        solution = solve(problem, **search | {"optimiser": search["optimiser"] or newton()})
        rho, rho_error = _autocorrelation(solution.residuals, dates)
        return solution._replace(
            estimates=solution.estimates | {"rho": rho}, standard_errors=solution.standard_errors | {"rho": rho_error}
        )

    inputs = problem, dates
    if (members := count_members(inputs)) is None:
        return fit_member(*inputs)
    cost = plain(dates).shape[-1] - 1
    fits = map_grid(
        lambda inputs, member, _: fit_member(*select_member(inputs, member)), inputs, rows=members, columns=1, cost=cost
    )
    return jax.tree.map(lambda leaf: leaf[:, 0], fits)


def _autocorrelation(residuals: Float[Array, " year"], dates: Dates) -> tuple[Scalar, Scalar]:
    """The sample autocorrelation at a lag of one year, and its standard error.

    For a pair that spans a gap in the `dates`, the mean product of the adjacent pairs stands in.
    """
    centred = residuals - residuals.mean()
    is_adjacent = jnp.diff(dates) == 1
    products = is_adjacent.size * divide(jnp.sum(is_adjacent * centred[1:] * centred[:-1]), is_adjacent.sum())
    rho = jnp.clip(divide(products, jnp.sum(centred**2)), -_MOST_RHO, _MOST_RHO)
    return rho, jnp.sqrt(divide(1 - rho**2, is_adjacent.sum(), otherwise=jnp.nan))


def _warn_if_stock_dies_out(solution: Solution, source: Source | None) -> None:
    if (dies := np.asarray(solution.estimates["r0"]) == 0).any():
        warn(f"on this curve the stock dies out even unfished{for_members(dies)}, so it has no R0 or MSY", file=source)


def _warn_of_loose_shape(fit: RecruitmentFit, source: Source | None) -> None:
    """Warn where the data leave a three-parameter curve undetermined, since a scenario would not show its fit."""
    for name, flags in fit.at_bound.items():
        if (flags := np.asarray(flags)).any():
            warn(
                f"the curve's {name} is on a bound{for_members(flags)}; consider a prior or a simpler curve",
                file=source,
            )
    if (flags := fit.power_is_undetermined).any():
        advice = "consider a prior on it or a simpler curve"
        warn(f"the data do not determine the curve's power{for_members(flags)}; {advice}", file=source)


def _require_converged(solution: Solution, source: Source | None) -> Solution:
    """`solution`, or an error if its fit failed. A traced one becomes NaN instead."""
    if is_traced(solution):
        return nan_unless(solution.converged, solution)
    place = f"{source}: " if source else ""
    if (impossible := ~np.asarray(solution.attainable)).any():
        raise SolveError(
            f"{place}no curve of this family makes yield peak at the F of that SPR{for_members(impossible)}: no F "
            "gives the SPR, or yield per recruit peaks at a lower F. Fit without the condition, or with a higher SPR."
        )
    if (failed := ~np.asarray(solution.converged)).any():
        steps = np.asarray(solution.steps)[failed].max()
        gradient = np.asarray(solution.gradient)[failed].max()
        cause = (
            f"its gradient was still {gradient:.2g} after {steps} steps. Allow more steps, or add a prior"
            if np.isfinite(gradient) and gradient > 0
            else "its objective is not finite. Check the units of SSB and recruits, and of any prior"
        )
        raise SolveError(f"{place}the stock-recruit fit did not converge{for_members(failed)}: {cause}.")
    return solution
