"""A report's stock-recruit curve."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.files.numbers import Expected, count
from jaxproj.formats.ss3.sections import VALUE, Report, Table
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.numerics.arrays import Numbers, Scalar

_SSB_OFFSET = 0.1
_POSITIVE = VALUE._replace(positive=True)
_LOGARITHM = Expected(-100.0, 100.0)
# For each type with a power: its class, its name, and the labels of its second and third parameters.
_POWER_CURVES = {
    7: (SurvivalBased, "survival-based", r"SR_surv_(?:zfrac|Sfrac)", r"SR_surv_Beta"),
    8: (Shepherd, "Shepherd", r"SR_steepness", r"SR_Shepherd_c"),
    9: (RickerPower, "Ricker-power", r"SR_RkrPower_steep", r"SR_RkrPower_gamma"),
}


class OffsetCurve(eqx.Module):
    """A curve as Stock Synthesis applies it in its time series, where it adds 0.1 to the SSB."""

    curve: Curve

    @staticmethod
    def of(curve: Curve | None) -> "OffsetCurve | None":
        return None if curve is None else OffsetCurve(curve)

    def __call__(self, ssb: Numbers) -> Scalar:
        return self.curve(ssb + _SSB_OFFSET)


def added_ssb(ssb: Float[np.ndarray, " year"]) -> float:
    """What a forecast adds to SSB, unless that is under a ten-thousandth of the highest SSB."""
    return _SSB_OFFSET if 1e-4 * ssb.max() < _SSB_OFFSET else 0.0


def read_curve(report: Report, r0: float, ssb0: float) -> tuple[Curve | None, str | None]:
    """The curve through the virgin state, or else why there is none."""
    kind = _type(report)
    if kind in (3, 6):
        steepness = _parameter(report, "steep", r"SR_BH\w*steep", Expected(0.2 + 1e-6, 1.0))
        return BevertonHolt(steepness, r0=r0, ssb0=ssb0, capped=kind == 6), None
    if kind == 10:  # R = alpha S / (1 + beta S), in which the virgin state fixes alpha
        crowding = ssb0 * math.exp(_parameter(report, "beta", r"(?:SR_BH_l|L)n\(beta\)\S*", _LOGARITHM))
        return BevertonHolt((1 + crowding) / (5 + crowding), r0=r0, ssb0=ssb0), None
    if kind == 2:
        exponent = _parameter(report, "steep", r"SR_Ricker(?:_beta)?", Expected(1e-6, 50.0))
        return Ricker(math.exp(exponent / 1.25) / 5, r0=r0, ssb0=ssb0), None
    if kind == 4:
        return HockeyStick(r0=r0, breakpoint=0.0), None
    if kind == 5 and _parameter(report, "hockey_min_R", r"SR_hockey_min_R", VALUE) == 0:
        return HockeyStick(r0=r0, breakpoint=ssb0 * _parameter(report, "steep", r"SR_hockey_infl", VALUE)), None
    if kind in _POWER_CURVES:
        return _power_curve(report, kind, r0, ssb0)
    return None, _unsupported(kind, "hockey stick with a floor" if kind == 5 else "unknown")


def read_sigma(report: Report) -> float:
    """The standard deviation of log recruitment."""
    return _parameter(report, "sigmaR", r"SR_sigmaR", VALUE)


def expected_recruits(report: Report, table: Table) -> Float[np.ndarray, " row"]:
    """What the report's curve gives in each row of SPAWN_RECRUIT.

    Under the survival-based curve, some versions fold the deviation and its bias adjustment into
    `exp_recr`. Their `dev`, which is measured from there, then differs from `raw_dev`.
    """
    expected = table.numbers("exp_recr", _POSITIVE)
    if _type(report) != 7 or "raw_dev" not in table.header:
        return expected
    rows = [row for row, cells in enumerate(table.cells) if len(cells) >= len(table.header)]  # those with a deviation
    deviated = table.take(rows)
    measured, raw = (deviated.numbers(column, _LOGARITHM, blank=True) for column in ("dev", "raw_dev"))
    if not np.allclose(measured, raw, atol=1e-4):
        bias = deviated.numbers("bias_adjusted", _POSITIVE) / deviated.numbers("with_regime", _POSITIVE)
        expected[rows] /= bias * np.exp(raw)
    return expected


def _type(report: Report) -> int:
    start = report.require("SPAWN_RECRUIT")
    kind = report.value(start, r"Function:\s+(\S+)|\s(\S+)\s+#\s*SR_Function", "SR_Function", count(1, 99))
    if kind is None:
        raise report.error("does not say which stock-recruit curve it uses", "SPAWN_RECRUIT", start)
    return int(kind)


def _power_curve(report: Report, kind: int, r0: float, ssb0: float) -> tuple[Curve | None, str | None]:
    curve_type, name, shape_label, power_label = _POWER_CURVES[kind]
    shape = _parameter(report, "steep", shape_label, VALUE)
    power = _parameter(report, "power", power_label, Expected(-100.0, 100.0))
    if kind == 8:  # its parameter runs from 0.2 to 1 as steepness runs from 0.2 to its limit
        shape = 0.2 + (shape - 0.2) / 0.8 * (0.2 ** (1 - power) - 0.2)
    try:
        return curve_type(shape, power=power, r0=r0, ssb0=ssb0), None
    except InputError as error:  # Stock Synthesis allows parameters that leave a curve with no stable equilibrium
        return None, f"{_unsupported(kind, name)} with these parameters ({error})"


def _unsupported(kind: int, name: str) -> str:
    return f"stock-recruit curve type {kind} ({name}) is not supported"


def _parameter(report: Report, suffix: str, label: str, expected: Expected) -> float:
    """A parameter of the curve, printed before its `suffix` or after its `label`."""
    pattern = rf"^[ \t]*(\S+)[ \t]+{suffix}\w*[ \t]*$|\s{label}[ \t]+(\S+)"
    for section in ("SPAWN_RECRUIT", "PARAMETERS"):
        if (value := report.value(report.locate(section), pattern, f"{section} {suffix}", expected)) is not None:
            return value
    raise report.error(f"found no value of {suffix}", "SPAWN_RECRUIT", report.require("SPAWN_RECRUIT"))
