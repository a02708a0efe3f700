"""SPM's rules for a synthetic stock of one sex, at mean recruitment, in plain NumPy. It shares no code with jaxproj."""

import dataclasses

import numpy as np
from scipy.optimize import brentq

AGES = np.arange(1, 25)


def _logistic(middle):
    return 1 / (1 + np.exp(-1.5 * (AGES - middle)))


@dataclasses.dataclass(frozen=True)
class PlainStock:
    """It matures late, so that the cohorts in its file decide its SSB for more than a decade."""

    numbers: np.ndarray
    m: float = 0.1
    weight: np.ndarray = dataclasses.field(default_factory=lambda: (1 - np.exp(-0.2 * AGES)) ** 3)
    maturity: np.ndarray = dataclasses.field(default_factory=lambda: _logistic(16))
    selectivity: np.ndarray = dataclasses.field(default_factory=lambda: _logistic(15))
    recruits: float = 100.0
    catches: tuple = (5.0,)
    multiplier: float = 0.8
    month: float = 4.0
    prey: bool = False
    first_year: int = 2025

    @staticmethod
    def of(*, adults=1.0, young=1.0, **settings):
        """The unfished stock, with its ages from 11 up and those below scaled apart."""
        unfished = 100 * PlainStock(AGES).survivors(0.0)
        return PlainStock(unfished * np.where(AGES > 10, adults, young), **settings)

    def replace(self, **changes):
        return dataclasses.replace(self, **changes)

    def survivors(self, f):
        z = self.m + f * self.selectivity
        alive = np.exp(z - np.cumsum(z))
        return np.append(alive[:-1], alive[-1] / (1 - np.exp(-z[-1])))

    def ssb(self, numbers, f):
        alive = numbers * np.exp(-(self.month - 1) / 12 * (self.m + f * self.selectivity))
        return alive @ (self.maturity * self.weight) / 2

    def catch(self, numbers, f):
        z = self.m + f * self.selectivity
        return (numbers * f * self.selectivity / z * (1 - np.exp(-z))) @ self.weight

    @property
    def b100(self):
        return self.recruits * self.ssb(self.survivors(0.0), 0.0)

    def f_spr(self, spr):
        wanted = spr * self.b100 / self.recruits
        return brentq(lambda f: self.ssb(self.survivors(f), f) - wanted, 0, 5, xtol=1e-14)

    def project(self, scenario, years):
        """Scenario 1, 2, 6 or 7, as a dict for each year."""
        b100, f40, f35, numbers, rows = self.b100, self.f_spr(0.4), self.f_spr(0.35), self.numbers, []

        def on_ramp(most):
            def excess(f):
                return f - most * np.clip((self.ssb(numbers, f) / (0.4 * b100) - 0.05) / 0.95, 0, 1)

            return brentq(excess, 0, most, xtol=1e-14)

        for year in range(years):
            max_f_abc, f_ofl = on_ramp(f40), on_ramp(f35)
            if self.prey and self.ssb(numbers, max_f_abc) < 0.2 * b100:
                max_f_abc = 0.0
            f_abc = self.multiplier * max_f_abc
            f = {1: max_f_abc, 2: f_abc, 6: f_ofl, 7: max_f_abc if year < 3 else f_ofl}[scenario]
            if year < len(self.catches[: 1 if scenario > 5 else None]):
                f = brentq(lambda f, n=numbers, y=year: self.catch(n, f) - self.catches[y], 0, 5, xtol=1e-14)
            rates = {"f": f, "max_f_abc": max_f_abc, "f_abc": f_abc, "f_ofl": f_ofl}
            names = ("catch", "max_abc", "author_abc", "ofl")
            catches = {name: self.catch(numbers, rate) for name, rate in zip(names, rates.values(), strict=True)}
            state = {"numbers": numbers, "ssb": self.ssb(numbers, f), "biomass": numbers @ self.weight}
            rows.append(rates | catches | state)
            alive = numbers * np.exp(-self.m - f * self.selectivity)
            numbers = np.concatenate([[self.recruits], alive[:-2], [alive[-2:].sum()]])
        return rows

    def write(self, folder, *, oy_max=2000):
        """As a folder in the current layout."""

        def text(*rows):
            return "# SYNTHETIC\n" + "".join(" ".join(map(str, np.ravel(row).tolist())) + "\n" for row in rows)

        folder.mkdir(exist_ok=True)
        setup = ["plain", 3, 7, range(1, 8), 1, 2, 1, 0, 0, 0, 14, 20, self.first_year]
        catches = [(year, f"{catch:.17g}") for year, catch in enumerate(self.catches, self.first_year)]
        (folder / "spm.dat").write_text(
            text(*setup, len(catches), 1, 0, oy_max, "plain.dat", 1, 1, 0.6, 1, 1, *catches)
        )
        head = ["plain", int(self.prey), 0, 1, 1, 0.05, self.multiplier, 0.4, 0.35, self.month, len(AGES), 1]
        by_age = [np.full(len(AGES), self.m), self.maturity, self.weight, self.weight, self.selectivity, self.numbers]
        (folder / "plain.dat").write_text(text(*head, *by_age, 3, self.recruits * np.array([0.4, 1, 1.6]), [1, 1, 1]))
        return folder
