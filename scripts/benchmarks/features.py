"""Every rule and measure on every kind of stock, to set against the same projection at constant F."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

import jaxproj as jp
from benchmarks.workload import Job
from jaxproj import harvest as h

YEARS, REPLICATES = 20, 500


class Kind(NamedTuple):
    """A stock, with the catch and SSB that it has at first under a modest F."""

    stock: jp.Stock
    recruits: Any
    f: float
    catch: float
    ssb: float

    @classmethod
    def of(cls, source: Any, f: float, *changes: Any) -> "Kind":
        stock = source.stock()
        first = jp.project(stock, h.ConstantF(f), jp.recruitment.Constant(source.recruits.mean()), years=1)
        stock = jp.biology.vary(stock, *changes) if changes else stock
        return cls(stock, source.recruits, f, first.catch.item(), first.ssb.item())

    @property
    def fleet(self) -> str:
        return self.stock.fleets[0]

    def fleet_catch(self) -> h.Catch:
        return h.Catch(self.catch / 20, fleets=self.fleet)

    def sloped(self) -> h.Rule:
        return h.Sloped(self.f, trigger=self.ssb)

    def job(self, rule: h.Rule, save: Sequence[str] = ()) -> Job:
        references = jp.risk.References.of(self.stock, self.recruits.mean(), save) if save else None
        options = {"years": YEARS, "replicates": REPLICATES, "key": jax.random.key(0), "references": references}

        def total(m: Any) -> jax.Array:
            stock = self.stock.replace(natural_mortality=m * self.stock.natural_mortality)
            run = jp.project(stock, rule, jp.recruitment.Resample(self.recruits), save=save, **options)
            return sum((run[name].mean() for name in ("catch", *save)), run.ssb.mean())

        return Job(total, (1.0,))


@functools.cache
def kinds() -> dict[str, Kind]:
    groundfish = jp.read(jp.example_path("groundfish"))
    return {
        "Annual": Kind.of(groundfish, 0.16),
        "Noisy M": Kind.of(groundfish, 0.16, jp.biology.Noise("natural_mortality", cv=0.1)),
        "Seasons": Kind.of(jp.read(jp.example_path("bluefin") / "Report.sso.gz"), 1.0),
        "Regions": Kind.of(jp.read(jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow"), 1.0),
    }


RULES: dict[str, Callable[[Kind], h.Rule]] = {
    "`FixedCatch`": lambda kind: h.FixedCatch(kind.catch),
    "`Sloped`": Kind.sloped,
    "`FortyTen`": lambda kind: h.FortyTen(kind.f, trigger=kind.ssb),
    "`Cap`": lambda kind: h.Chain(h.ConstantF(kind.f), h.Cap(kind.catch)),
    "`Buffer`": lambda kind: h.Chain(h.ConstantF(kind.f), h.Buffer(0.9)),
    "`ChangeLimit`": lambda kind: h.Chain(h.ConstantF(kind.f), h.ChangeLimit(0.1, previous_catch=kind.catch)),
    "`ImplementationError`": lambda kind: h.Chain(h.ConstantF(kind.f), h.ImplementationError(0.1)),
    "`ObservationError`": lambda kind: h.ObservationError(kind.sloped(), sigma=0.2),
    "`Cycle`": lambda kind: h.Cycle(kind.sloped(), every=3, lag=1),
    "`IndexTrend`": lambda kind: h.IndexTrend(previous_catch=kind.catch, sigma=0.1),
    "`FixedCatches`": lambda kind: h.Chain(h.ConstantF(kind.f), h.FixedCatches(kind.fleet_catch())),
    "`CatchLimits`": lambda kind: h.Chain(h.ConstantF(kind.f), h.CatchLimits(kind.fleet_catch())),
    "`Multiplier` and `AddedF`": lambda kind: h.Chain(h.Multiplier(kind.f, fleets=kind.fleet), h.AddedF(0.01)),
}
MEASURES = ("sb_sb0", "sb_sbmsy", "sb_sbf0", "spr", "f_fspr40", "f_fmsy")


def jobs(kind: Kind) -> dict[str, Job]:
    """Constant F comes first. The measures are taken under it."""
    constant = h.ConstantF(kind.f)
    by_rule = {name: kind.job(rule(kind)) for name, rule in RULES.items()}
    return {"Constant F": kind.job(constant)} | by_rule | {f"`{name}`": kind.job(constant, [name]) for name in MEASURES}
