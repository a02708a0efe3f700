"""Warning of the options of `status` and `strategy` that the other options leave with nothing to do."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxproj.errors import warn_unused
from jaxproj.io.assessment import Assessments
from jaxproj.io.mfcl.assessment import MfclAssessment
from jaxproj.model.simulation import MAX_F


def warn_of_idle_options(
    options: Mapping[str, Any], source: Assessments, limited: Collection[str] | None = None
) -> None:
    """`options` are the job's arguments by name. `limited` are a strategy's ratios; a status gives them all."""
    on_curve, fitted, rescale = options["recruitment"] == "curve", options["msy"] == "fitted", options["rescale"]
    ratios = {"sb_sb0", "sb_sbmsy", "f_fmsy"} if limited is None else set(limited)
    uses_sb0 = bool(ratios & {"sb_sb0", "sb_sbmsy"})
    if limited is None and options.get("fisheries") and not (options["catch"] or options["effort"]):
        warn_unused("no fleet is given a catch or an effort", fisheries=True, catch_units=options.get("catch_units"))
    if not options["years"]:
        max_f = options["max_f"] != MAX_F
        warn_unused("no years are projected", recruitment=options["recruitment"] != "recent", max_f=max_f)
    if options["replicates"] is None:
        warn_unused("nothing is random without replicates", seed=options["seed"])
    if not uses_sb0:
        warn_unused("no limit is on SB/SB0 or SB/SB_MSY", rescale=rescale)
    if not (rescale and uses_sb0) and (on_curve or not options["years"]):
        because = "neither a projection nor a rescaled ratio uses recent recruits"
        warn_unused(because, recruit_years=options["recruit_years"])
    if not any(isinstance(member, MfclAssessment) for member in source.members):
        warn_unused("only MULTIFAN-CL reports an MSY other than the fitted one", msy=fitted)
    elif not uses_sb0 and "f_fmsy" not in ratios:
        warn_unused("no limit is on SB/SB0, SB/SB_MSY or F/F_MSY", msy=fitted)
