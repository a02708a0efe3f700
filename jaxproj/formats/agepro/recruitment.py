"""The `[RECRUIT]` block. Each of AGEPRO's numbered models is put together from the parts in `jaxproj.recruitment`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.files.numbers import AMOUNT, POSITIVE, SHARE, SIGNED, Expected, count
from jaxproj.formats.agepro.lines import Lines
from jaxproj.formats.agepro.sizes import General
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.combinations import Covariate, Given, HockeyStickCut, PerSpawner, TwoPools
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.history import Constant, Empirical, Resample, TruncatedNormal
from jaxproj.model.recruitment.mixing import Mixture
from jaxproj.model.recruitment.power_curves import Shepherd
from jaxproj.model.recruitment.stock_recruit import StockRecruit

FIXED = 20
Values = Float[np.ndarray, " value"]

_MOST_VALUES = 100_000
_ROUNDING = 0.011  # in a sum of probabilities that were typed to two places
_LOG = Expected(-300, 300)


class Recruits(NamedTuple):
    """The whole block, in fish and tonnes."""

    model: Recruitment
    numbers: tuple[int, ...]
    """AGEPRO's numbers for the models."""
    observed: Mapping[str, Values]
    """If one model draws from one list: its `recruits`, and any `ssb` of their parents."""

    @property
    def is_random(self) -> bool:
        """Whether it may draw anything. Only constant and fixed recruits are known not to."""
        return not isinstance(self.model, Constant | Given)

    @property
    def description(self) -> str:
        names = [f"{number} ({_MODELS[number].name})" for number in self.numbers]
        return f"model {names[0]}" if len(names) == 1 else f"a mixture of models {', '.join(names)}"


@dataclass(frozen=True)
class _ModelInput:
    """The lines of one recruitment model, with the block's units and calendar."""

    lines: Lines
    arrivals: range
    """For each of AGEPRO's years, the year in which its recruits arrive."""
    first_drawn: int
    fish: float
    """The fish in the file's unit of recruits."""
    tonnes: float
    """The tonnes in the file's unit of SSB."""
    chances: Float[np.ndarray, " year"]
    """This model's probability in each year."""
    observed: dict[str, Values] = field(default_factory=dict)

    def counts(self, *names: str, least: int) -> list[int]:
        return [int(x) for x in self.lines.fields(dict.fromkeys(names, count(least, _MOST_VALUES)))]

    def recruits(self, length: int) -> Values:
        self.observed["recruits"] = self.fish * self.lines.row("recruits", length)
        return self.observed["recruits"]

    def ssb(self, what: str, length: int = 1, expected: Expected = AMOUNT) -> Values:
        return self.tonnes * self.lines.row(what, length, expected)

    def by_arrival(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Yearly `values` by year of arrival, leaving out those that equal the year before's."""
        years = enumerate(self.arrivals)
        return {year: values[i] for i, year in years if i == 0 or not np.array_equal(values[i], values[i - 1])}


def read_recruits(lines: Lines, general: General) -> Recruits:
    fish, tonnes = lines.fields({"the unit of recruits": POSITIVE, "the unit of SSB": POSITIVE})
    numbers = tuple(map(int, lines.row("model numbers", general.models, count(1, max(_MODELS)))))
    if withdrawn := set(numbers) - _MODELS.keys():
        raise lines.place.error(f"model {min(withdrawn)} has been withdrawn from AGEPRO")
    chances = np.array([_probabilities(lines, len(numbers)) for _ in general.years])
    first, lag = general.years.start, min(general.ages[0], 1)
    arrivals = range(first + lag, general.years.stop + lag)
    blocks = [_ModelInput(lines, arrivals, first + 1, fish, tonnes, model_chances) for model_chances in chances.T]
    models = [_model(block, number) for block, number in zip(blocks, numbers, strict=True)]
    if len(models) > 1:
        return Recruits(Mixture(models, probabilities=blocks[0].by_arrival(chances)), numbers, {})
    return Recruits(models[0], numbers, blocks[0].observed if numbers[0] in (2, 3, 14, 21) else {})


def _probabilities(lines: Lines, models: int) -> Values:
    """One year's probabilities. As in AGEPRO, the first model takes any remainder, and a lone model is certain."""
    if models == 1:
        lines.row("the model's probability", 1, SIGNED)
        return np.ones(1)
    row = lines.row("the models' probabilities", models, SHARE)
    if row.sum() > 1 + _ROUNDING:
        raise lines.place.error(f"the models' probabilities sum to {row.sum():g}, which is more than 1")
    if row.sum() < 1 - _ROUNDING:
        lines.place.warn(f"the models' probabilities sum to {row.sum():g}, so the first model takes the rest")
    row = np.diff(np.minimum(row.cumsum(), 1.0), prepend=0.0)
    row[0] = max(1 - row[1:].sum(), 0.0)
    return row


def _model(block: _ModelInput, number: int) -> Recruitment:
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # the parts refuse what is not finite
            return _MODELS[number].read(block)
    except InputError as error:
        if error.file:
            raise
        raise block.lines.place.error(f"model {number} cannot be used: {error}") from None


def _markov(block: _ModelInput) -> Recruitment:
    levels, states = (int(x) for x in block.lines.fields(dict.fromkeys(("levels", "states of SSB"), count(1, 100))))
    recruits, cuts = block.recruits(levels), block.ssb("cut points", states)
    if (np.diff(cuts[:-1]) < 0).any():
        raise block.lines.place.error("expected cut points in rising order")
    pools = []
    for _ in range(states):
        row = block.lines.row("the levels' probabilities", levels, SHARE)
        if abs(row.sum() - 1) > _ROUNDING:
            raise block.lines.place.error(f"the levels' probabilities sum to {row.sum():g}, and not to 1")
        pools.append(Resample(recruits, weights=row))
    model = pools.pop()
    for pool, cut in zip(reversed(pools), reversed(cuts[:-1]), strict=True):
        model = TwoPools(pool, model, threshold=cut)
    return model


def _resampled(block: _ModelInput) -> Recruitment:
    recruits = block.recruits(*block.counts("the number of recruits", least=1))
    return Resample(recruits) if recruits.size > 1 else Constant(recruits[0])


def _empirical(block: _ModelInput, length: int) -> Recruitment:
    return Empirical(block.recruits(length))


def _per_spawner(block: _ModelInput, length: int) -> Recruitment:
    recruits, ssb = block.recruits(length), block.ssb("SSB", length, POSITIVE)
    block.observed["ssb"] = ssb
    return PerSpawner(Empirical(recruits / ssb))


def _one_list(pool: Callable[[_ModelInput, int], Recruitment]) -> Callable[[_ModelInput], Recruitment]:
    return lambda block: pool(block, *block.counts("the number of recruits", least=2))


def _two_lists(pool: Callable[[_ModelInput, int], Recruitment]) -> Callable[[_ModelInput], Recruitment]:
    def read(block: _ModelInput) -> Recruitment:
        lengths = block.counts("the number at low SSB", "the number at high SSB", least=2)
        low, high = [pool(block, length) for length in lengths]
        return TwoPools(low, high, threshold=block.ssb("the cut point")[0])

    return read


def _hinged(block: _ModelInput) -> Recruitment:
    model, hinge = _one_list(_empirical)(block), block.ssb("the hinge")[0]
    return HockeyStickCut(model, threshold=hinge) if hinge else model


class _Median(NamedTuple):
    """Median recruits, and the variance of their log."""

    curve: Curve
    variance: float
    is_per_spawner: bool = False


def _flat(recruits: float) -> Curve:
    return HockeyStick(r0=recruits, breakpoint=0.0)


# A curve is fixed by any point on it, so each is given at the SSB that its own parameters name, and not unfished.
def _beverton_holt(block: _ModelInput) -> _Median:
    """alpha S / (beta + S)."""
    alpha, beta, variance = block.lines.fields({"alpha": POSITIVE, "beta": AMOUNT, "the variance": AMOUNT})
    most = alpha * block.fish
    return _Median(BevertonHolt(1 / 3, r0=most / 2, ssb0=beta * block.tonnes) if beta else _flat(most), variance)


def _ricker(block: _ModelInput) -> _Median:
    """alpha S exp(-beta S)."""
    alpha, beta, variance = block.lines.fields({"alpha": POSITIVE, "beta": AMOUNT, "the variance": AMOUNT})
    if not beta:
        return _Median(_flat(alpha * block.fish / block.tonnes), variance, is_per_spawner=True)
    peak = alpha * block.fish / (beta * math.e)
    return _Median(Ricker(0.2 * math.exp(0.8), r0=peak, ssb0=block.tonnes / beta), variance)


def _shepherd(block: _ModelInput) -> _Median:
    """alpha S / (1 + (S / k)^beta)."""
    fields = {"alpha": POSITIVE, "beta": POSITIVE, "k": POSITIVE, "the variance": AMOUNT}
    alpha, power, k, variance = block.lines.fields(fields)
    curve = Shepherd(0.4 / (1 + 0.2**power), power=power, r0=alpha * k * block.fish / 2, ssb0=k * block.tonnes)
    return _Median(curve, variance)


def _lognormal(block: _ModelInput) -> _Median:
    mean, sigma = block.lines.fields({"the mean of the log": _LOG, "its standard deviation": AMOUNT})
    return _Median(_flat(math.exp(mean) * block.fish), sigma * sigma)


def _lognormal_by_variance(block: _ModelInput) -> _Median:
    mean, variance = block.lines.fields({"the mean of the log": _LOG, "its variance": AMOUNT})
    return _Median(_flat(math.exp(mean) * block.fish), variance)


def _with_deviations(
    read: Callable[[_ModelInput], _Median], *, autocorrelated: bool = False
) -> Callable[[_ModelInput], Recruitment]:
    def model(block: _ModelInput) -> Recruitment:
        median, fields = read(block), {"phi": Expected(-0.999, 0.999), "the last residual": _LOG}
        rho, last = block.lines.fields(fields) if autocorrelated else (0.0, 0.0)
        sigma = math.sqrt(median.variance)
        scattered = StockRecruit(median.curve, sigma=sigma, rho=rho, last_residual=last, centred=False)
        return PerSpawner(scattered) if median.is_per_spawner else scattered

    return model


def _regression(*, per_spawner: bool, in_logs: bool) -> Callable[[_ModelInput], Recruitment]:
    def model(block: _ModelInput) -> Recruitment:
        lines = block.lines
        unit = block.fish / block.tonnes if per_spawner else block.fish
        fields = {"the number of predictors": count(1, 100), "the variance": AMOUNT, "the intercept": SIGNED}
        predictors, variance, intercept = lines.fields(fields)
        slopes = lines.row("slopes", int(predictors), SIGNED)
        line = intercept + sum(
            slope * lines.row("a predictor by year", len(block.arrivals), SIGNED) for slope in slopes
        )
        line, sd = np.asarray(line), math.sqrt(variance)
        if in_logs:
            drawn = Covariate(StockRecruit(_flat(unit), sigma=sd), block.by_arrival(line))
        else:
            drawn = TruncatedNormal(block.by_arrival(unit * line), sd=unit * sd)
        return PerSpawner(drawn) if per_spawner else drawn

    return model


def _fixed(block: _ModelInput) -> Recruitment:
    recruits = block.recruits(*block.counts("the number of recruits", least=1))
    # The last year class never joins the projected stock, so files often leave it out.
    needed = [year for year, chance in zip(block.arrivals, block.chances, strict=True) if chance]
    end = block.first_drawn + len(block.arrivals) - 1
    if missing := [year for year in needed if block.arrivals.start + recruits.size <= year < end]:
        block.lines.place.warn(f"model {FIXED} lists too few recruits, so it gives none from {missing[0]} on")
    amounts = {year: x for year, x in zip(block.arrivals, recruits, strict=False) if year >= block.first_drawn}
    return Given(Constant(0.0), amounts) if amounts else Constant(0.0)


class _Model(NamedTuple):
    name: str
    read: Callable[[_ModelInput], Recruitment]


_MODELS = {
    1: _Model("Markov matrix", _markov),
    2: _Model("empirical recruits per spawner", _one_list(_per_spawner)),
    3: _Model("resampled recruits", _resampled),
    4: _Model("two-stage recruits per spawner", _two_lists(_per_spawner)),
    5: _Model("Beverton-Holt", _with_deviations(_beverton_holt)),
    6: _Model("Ricker", _with_deviations(_ricker)),
    7: _Model("Shepherd", _with_deviations(_shepherd)),
    8: _Model("lognormal", _with_deviations(_lognormal)),
    10: _Model("autocorrelated Beverton-Holt", _with_deviations(_beverton_holt, autocorrelated=True)),
    11: _Model("autocorrelated Ricker", _with_deviations(_ricker, autocorrelated=True)),
    12: _Model("autocorrelated Shepherd", _with_deviations(_shepherd, autocorrelated=True)),
    13: _Model("autocorrelated lognormal", _with_deviations(_lognormal_by_variance, autocorrelated=True)),
    14: _Model("empirical distribution", _one_list(_empirical)),
    15: _Model("two-stage empirical distribution", _two_lists(_empirical)),
    16: _Model("linear recruits per spawner", _regression(per_spawner=True, in_logs=False)),
    17: _Model("loglinear recruits per spawner", _regression(per_spawner=True, in_logs=True)),
    18: _Model("linear recruits", _regression(per_spawner=False, in_logs=False)),
    19: _Model("loglinear recruits", _regression(per_spawner=False, in_logs=True)),
    FIXED: _Model("fixed recruits", _fixed),
    21: _Model("empirical distribution with a hinge", _hinged),
}
