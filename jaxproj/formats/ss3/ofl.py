"""A report's first OFL, and the SPR and the pattern of fishing that give it."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Float

from jaxproj.analysis.reference import as_curve
from jaxproj.assessment.ofl import Ofl, OflBasis
from jaxproj.assessment.uncertainty import ofls_at
from jaxproj.formats.ss3.shifts import Fit
from jaxproj.model.recruitment.curves import Curve
from jaxproj.runtime.programs import compiled_lightly

TARGET = "the SPR target"
_NEAR_SPR = 0.06  # an OFL can have the F of a benchmark on the selectivity of the forecast


def benchmark_sprs(fit: Fit) -> dict[str, float]:
    """The SPRs of the report's benchmarks, by label. Its target comes first, and is found from the SSB there."""
    values, curve = fit.estimates.values, fit.model.recruits.curve
    sprs = {label: values[label] for label in ("SPR_Btgt", "SPR_MSY") if 0 < values.get(label, 0) < 1}
    if curve is None or not all(values.get(label, 0) > 0 for label in ("SSB_SPR", "SSB_unfished", "Recr_unfished")):
        return sprs
    per_recruit = values["SSB_SPR"] / float(_recruits_at(curve, values["SSB_SPR"]))
    return {TARGET: round(per_recruit * values["Recr_unfished"] / values["SSB_unfished"], 3)} | sprs


def _ofl_basis(fit: Fit, spr: float) -> OflBasis:
    """A forecast's first years often have set catches, so its last is likeliest to have the OFL's shares of F."""
    model, opening = fit.model, fit.model.series.opening
    apical = next((f for f in model.apical_f[::-1] if f.any()), model.apical_f[-1])
    stock = fit.base.replace(selectivity=apical * model.yearly["selectivity"][opening])
    return OflBasis(stock, float(model.recruits.arrived[opening]), as_curve(model.recruits.curve or 1.0), spr)


def find_ofl(fit: Fit, sprs: Mapping[str, float], cv: float) -> tuple[Ofl | None, str]:
    """The report's OFL, which has this `cv`; and the label of the SPR that it moves with.

    Some versions print only the last season's. One that is far from all of the `sprs` gives way to ours at F_MSY.
    """
    if not sprs:
        return None, ""
    label = "SPR_MSY" if "SPR_MSY" in sprs else next(iter(sprs))
    basis, grid = _ofl_basis(fit, sprs[label]), np.linspace(0.99, 0.01, 197)
    ofls = ofls_at(basis, grid, fit.model.series.past)
    grid, ofls = grid[ofls > 0], ofls[ofls > 0]
    if not len(grid) or basis.spr < grid[-1]:
        return None, ""
    if (printed := fit.estimates.values.get(fit.ofl_label, 0)) > 0:
        spr = round(float(np.interp(printed, ofls, grid)), 3)
        nearest = min(sprs, key=lambda label: abs(sprs[label] - spr))
        if abs(sprs[nearest] - spr) < _NEAR_SPR:
            return Ofl(basis._replace(spr=spr), printed, cv), nearest
    return Ofl(basis, float(np.interp(-basis.spr, -grid, ofls)), math.nan), label


@compiled_lightly
def _recruits_at(curve: Curve, ssb: float) -> Float[jax.Array, ""]:
    return curve(ssb)
