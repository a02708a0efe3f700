"""The tuna-grid example's tuning, and a brute-force grid over the same bounds on the same random numbers."""

from collections.abc import Callable

import numpy as np

import jaxproj as jp
from jaxproj.methods.scenario_file import open_study
from jaxproj.study.rules import scenario

POINTS = 21  # of each parameter. A coarser grid can miss the best catch by over 1%


def searches(points: int = POINTS) -> tuple[Callable[[], float], Callable[[], float]]:
    """Tuning and the grid. Each gives the best mean catch that it finds within the limits."""
    study = open_study(jp.example_path("tuna-grid") / "tuning.toml")
    given, chosen = study.keys.tuning, scenario(study, None, measures=study.measures)
    events = {"target": study.event(given.target), "risk": study.event(given.threshold)}
    model, options = chosen.recruiting.model, study.options | {"references": chosen.references}
    goals = {"limit": given.limits[0], "probability": given.probability, "at_least": True}

    def tuned() -> float:
        rule = jp.tuning.tune(study.stock, chosen.rule, model, bounds=given.bounds, **events, **goals, **options)
        return rule.tuning_objective

    def on_grid() -> float:
        controls = {name: np.linspace(*ends, points) for name, ends in given.bounds.items()}
        table = jp.risk.matrix(study.stock, model, events, rule=chosen.rule, controls=controls, **options).round(7)
        return table["mean_catch"][(table["target"] >= given.probability) & (table["risk"] <= given.limits[0])].max()

    return tuned, on_grid
