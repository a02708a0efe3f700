"""Each flag reaches its job as the right argument. One that can have no effect is warned of, or refused.

A new flag fails `test_every_flag_has_a_case` until it has a case.
"""

import contextlib
import functools
import inspect
import itertools
import json
import pkgutil
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.report.render import Renderer
from jaxproj.runtime import programs
from tests import agepro_files
from tests.editing import copy_example, set_values
from tests.formats.ss3_reports import simulate
from tests.interface import flags
from tests.plain_spm import PlainStock

FLEETS = "--fishery longline=1-2 --fishery surface=3-6"

F_YEARS = {"--f-years 2018-2020": {"f_years": (2018, 2020)}}
F_PATTERN = F_YEARS | {"--f-average geometric": {"f_average": "geometric"}}
READING = {
    "--stock cod": {"stock_name": "cod"},
    "--fbar 2-6": {"fbar": (2, 6)},
    "--option recruit_lag=1 --option biology_years=2001-2003 --option natural_mortality=[0.3,0.2]": {
        "recruit_lag": 1,
        "biology_years": (2001, 2003),
        "natural_mortality": [0.3, 0.2],
    },
}
POOLED = {"--regions pool": {"regions": "pool"}}
REGIONS = READING | POOLED
UNCERTAINTY = {"--no-uncertainty": {"uncertainty": False}}
FISHERIES = {
    FLEETS: {"fisheries": {"longline": "1-2", "surface": "3-6"}},
    "--fishery each": {"fisheries": "each"},
    "--catch-units fish=1-2 --catch-units tonnes=3-6": {"catch_units": {"fish": "1-2", "tonnes": "3-6"}},
}
SPM_OPTIONS = {
    "--simulations 30": {"simulations": 30},
    "--seed 1": {"seed": 1},
    "--mean-recruitment": {"mean_recruitment": True},
    "--listed-recruits both": {"listed_recruits": "both"},
    "--listed-recruits spm": {"listed_recruits": "spm"},
    "--detail": {"detail": True},
    "--no-detail": {"detail": False},
    "--status-rule 2005": {"status_rule": "2005"},
}


class Job(NamedTuple):
    line: str
    function: str
    """What the command calls."""
    source: dict
    """The arguments that the line gives it."""
    flags: dict
    """The arguments that each flag adds."""
    options_of: str | None = None
    """The function whose defaults its `**options` have."""


ARGUMENTS = [
    Job("spm a", "jaxproj.methods.spm.run:run", {"folder": Path("a")}, SPM_OPTIONS),
    Job(
        "spm a b",
        "jaxproj.methods.spm.batch:run_many",
        {"folders": [Path("a"), Path("b")]},
        SPM_OPTIONS,
        options_of="jaxproj.methods.spm.run:run",
    ),
    Job(
        "spm a --compare b",
        "jaxproj.methods.spm.comparison:compare",
        {"new": Path("a"), "old": Path("b")},
        SPM_OPTIONS,
        options_of="jaxproj.methods.spm.run:run",
    ),
    Job(
        "agepro a",
        "jaxproj.methods.agepro.run:run",
        {"path": Path("a")},
        {"--simulations 3": {"simulations": 3}, "--seed 0": {"seed": 0}, "--discards pooled": {"discards": "pooled"}},
    ),
    Job(
        "run a",
        "jaxproj.scenario:run",
        {"path": Path("a")},
        {**UNCERTAINTY, "--replicates 30": {"replicates": 30}, "--seed 0": {"seed": 0}},
    ),
    Job("check a b", "jaxproj.methods.check:check", {"source": [Path("a"), Path("b")]}, REGIONS),
    Job(
        "describe a b",
        "jaxproj.methods.describe:describe",
        {"source": ["a", "b"]},
        {
            **F_PATTERN,
            **REGIONS,
            **FISHERIES,
            "--bootstraps c --bootstraps d": {"bootstraps": ["c", "d"]},
            "--point-estimate c": {"point_estimate": "c"},
            "--weights c": {"weights": Path("c")},
            "--listed-recruits both": {"listed_recruits": "both"},
        },
    ),
    Job(
        "refpoints a",
        "jaxproj.methods.reference_points:table",
        {"source": ["a"]},
        {
            **F_PATTERN,
            **REGIONS,
            **UNCERTAINTY,
            "--point F30% --point Fmsy": {"points": ["F30%", "Fmsy"]},
            "--steepness 0.6": {"steepness": 0.6},
            "--benchmark": {"benchmark": True},
            "--no-benchmark": {"benchmark": False},
            "--yield retained": {"unit": "retained"},
            "--yield dead": {"unit": "weight"},
            "--biology-year 2018": {"biology_year": 2018},
        },
    ),
    Job(
        "eqsim a --blim 9",
        "jaxproj.methods.eqsim.run:eqsim",
        {"source": ["a"], "blim": 9},
        {
            **{flags: arguments for flags, arguments in READING.items() if "biology_years" not in flags},
            "--option recruit_lag=1 --autocorrelated": {"recruit_lag": 1},
            "--bpa 11 --btrigger 12": {"bpa": 11, "btrigger": 12},
            "--curve ricker --curve fixed-hockey-stick": {"curves": ["ricker", "fixed-hockey-stick"]},
            "--fit-years 2001-2010 --no-autocorrelated": {"fit_years": (2001, 2010), "autocorrelated": False},
            "--draws 30 --years 40 --seed 1": {"draws": 30, "years": 40, "seed": 1},
            "--biology-years 2001-2003 --averaged": {"biology_years": (2001, 2003), "averaged": True},
            "--selectivity-years 2002-2004": {"selectivity_years": (2002, 2004)},
            "--f-cv 0.1 --f-phi 0.2 --ssb-cv 0.3": {"f_cv": 0.1, "f_phi": 0.2, "ssb_cv": 0.3},
        },
    ),
    Job(
        "sensitivity a --of risk",
        "jaxproj.methods.sensitivity:of",
        {"source": Path("a"), "result": "risk"},
        {
            **F_PATTERN,
            **REGIONS,
            **UNCERTAINTY,
            "--year 2027": {"year": 2027},
            "--threshold 740": {"threshold": 740},
            "--threshold low": {"threshold": "low"},
            "--probability 0.6": {"probability": 0.6},
            "--curve ricker": {"curve": "ricker"},
            "--cv natural_mortality=0.1 --cv weight=0.2": {"cv": {"natural_mortality": 0.1, "weight": 0.2}},
            "--scenario b": {"scenario": "b"},
            "--replicates 30": {"replicates": 30},
            "--seed 0": {"seed": 0},
        },
    ),
    Job(
        "status a",
        "jaxproj.methods.grid.status:status",
        {"source": ["a"]},
        {
            **F_YEARS,
            **REGIONS,
            **FISHERIES,
            **UNCERTAINTY,
            "--weights c": {"weights": Path("c")},
            "--limit spr=0.3 --limit sb_sb0=0.2 --limit spr=0.4": {"limits": {"spr": [0.3, 0.4], "sb_sb0": [0.2]}},
            "--msy fitted": {"msy": "fitted"},
            "--rescale": {"rescale": True},
            "--recruit-years 2012-2015": {"recruit_years": (2012, 2015)},
            "--years 2": {"years": 2},
            "--recruitment curve": {"recruitment": "curve"},
            "--replicates 3": {"replicates": 3},
            "--seed 1": {"seed": 1},
            "--deterministic": {"deterministic": True},
            "--catch x=0.5 --catch y=2": {"catch": {"x": 0.5, "y": 2}},
            "--effort x=0.5": {"effort": {"x": 0.5}},
            "--base-catch x=9000": {"base_catch": {"x": 9000}},
        },
    ),
    Job(
        "fit-recruitment a",
        "jaxproj.methods.recruitment_fit:fit_recruitment",
        {"source": Path("a")},
        {
            **F_PATTERN,
            **POOLED,
            "--curve ricker": {"curve": "ricker"},
            "--condition f-msy-and-b-msy": {"condition": "f_msy_and_b_msy"},
            "--spr 0.5": {"spr": 0.5},
            "--prior steepness=0.5,0.1 --prior F-MSY=0.3,0.2": {
                "priors": {"steepness": (0.5, 0.1), "f_msy": (0.3, 0.2)}
            },
            "--years 2012-2019": {"years": (2012, 2019)},
            "--lag 2": {"lag": 2},
            "--max-steps 7": {"max_steps": 7},
        },
        options_of="jaxproj.fit.recruitment:stock_recruit",
    ),
    Job(
        "fit-tac a",
        "jaxproj.methods.tac_fit:fit_tac",
        {"table": Path("a")},
        {
            "--years 2-6": {"years": (2, 6)},
            "--area south": {"area": "south"},
            "--groups 2,1,3": {"groups": ["2", "1", "3"]},
            "--abc-unit kt": {"abc_unit": "kt"},
            "--segments 1": {"segments": 1},
            "--sample-size 9": {"sample_size": 9},
            "--group-smoothing 5": {"group_smoothing": 5},
            "--node-smoothing 4": {"node_smoothing": 4},
            "--abc-weight 3": {"abc_weight": 3},
            "--margin 0.4": {"margin": 0.4},
            "--total-tac 2.5": {"total_tac": 2.5},
            "--max-steps 7": {"max_steps": 7},
        },
        options_of="jaxproj.fit.tac:tac_from_abc",
    ),
]

OF_PROJECTIONS = ["--year 2027", "--threshold 740", "--probability 0.6", "--replicates 30", "--seed 1"]

# Whole commands, each with the flags that alter its results, that it warns of as idle, or that it refuses.
ALTERING = {
    "spm {spm}": ["--simulations 30", "--seed 1", "--listed-recruits both", "--detail"],
    "agepro {flounder}": ["--simulations 3", "--seed 1"],
    "agepro {two_fleets}": ["--discards pooled"],
    "run {scenarios}": ["--replicates 30", "--seed 1"],
    "check {mfcl}": ["--regions pool"],
    "describe {bsai}": ["--stock synthetic_cod", "--listed-recruits both"],
    "describe {mfcl}": ["--f-years 2018-2020", FLEETS, "--regions pool", "--bootstraps {other_mfcl}"],
    "describe {mfcl} {other_mfcl}": ["--weights {weights}", "--point-estimate h0.95_slow_mhigh"],
    "refpoints {tables} --point F40%": ["--point F30%", "--steepness 0.6", "--f-years 2018-2020"],
    "refpoints {tables} --point F40% --f-years 2018-2020": ["--f-average geometric"],
    "refpoints {growing} --point F40%": ["--biology-year 2005"],
    "sensitivity {tables} --of f40": ["--of f30", "--cv natural_mortality=0.1", "--f-years 2018-2020"],
    "sensitivity {tables} --of f-ssb --replicates 20 --year 2026": ["--threshold 740", "--probability 0.6", "--seed 1"],
    "sensitivity {scenarios} --scenario a --of risk --threshold low": ["--year 2025", "--threshold high", "--seed 1"],
    "status {mfcl} --years 2 --replicates 2": [
        "--rescale",
        "--recruit-years 2012-2015",
        "--seed 1",
        "--msy fitted",
        "--f-years 2018-2020",
        "--limit sb_sbf0=0.9",
    ],
    f"status {{mfcl}} {FLEETS} --years 2 --catch surface=1": [
        "--catch longline=0.5",
        "--base-catch surface=9000",
        "--catch-units fish",
    ],
    "fit-recruitment {tables} --years 2013-2020": [
        "--spr 0.5",
        "--years 2012-2019",
        "--f-years 2018-2020",
        "--prior steepness=0.5,0.1",
    ],
    "fit-recruitment {pairs} --years 2013-2020": ["--lag 2"],
    "fit-recruitment {spm}": ["--listed-recruits both", "--fbar 5-9"],
    "fit-recruitment {bsai}": ["--stock synthetic_cod", "--option listed_recruits=both"],
    "fit-tac {tac} --area north --segments 2": [
        "--area south",
        "--groups 2,1,3",
        "--abc-unit kt",
        "--sample-size 9",
        "--group-smoothing 5",
        "--node-smoothing 5",
        "--abc-weight 5",
        "--margin 0.4",
        "--total-tac 2.5",
    ],
}
IDLE = {
    "spm {spm} --mean-recruitment": ["--simulations 30", "--seed 1"],
    "spm {one_sex}": ["--listed-recruits both"],
    "agepro {flounder}": ["--discards pooled"],
    "agepro {two_fleets}": ["--seed 1"],
    "describe {mfcl}": ["--catch-units tonnes"],
    "refpoints {tables} --point Fmax": ["--yield retained"],
    "refpoints {ss3} --point Fmax": ["--yield retained"],
    "sensitivity {tables} --of f40": [*OF_PROJECTIONS, "--curve ricker", "--regions pool"],
    "sensitivity {tables} --of b40": OF_PROJECTIONS,
    "sensitivity {spm} --of b40": [*OF_PROJECTIONS, "--curve ricker"],
    "sensitivity {tables} --of msy": OF_PROJECTIONS,
    "sensitivity {tables} --of abc --replicates 20 --year 2026": ["--threshold 740", "--probability 0.6"],
    "sensitivity {tables} --of ssb --replicates 20 --year 2026": ["--threshold 740", "--probability 0.6"],
    "sensitivity {tables} --of risk --replicates 20 --year 2026 --threshold 780": ["--probability 0.6"],
    "sensitivity {scenarios} --scenario a --of f40": [
        "--year 2025",
        "--threshold high",
        "--probability 0.6",
        "--replicates 30",
        "--seed 1",
    ],
    "sensitivity {scenarios} --scenario a --of ssb": ["--threshold high", "--probability 0.6"],
    "sensitivity {scenarios} --scenario a --of risk --threshold low": ["--probability 0.6"],
    "status {mfcl}": ["--recruit-years 2012-2015", "--recruitment curve", "--seed 1", FLEETS, "--catch-units tonnes"],
    "status {mfcl} --years 2 --deterministic": ["--seed 1", FLEETS],
    "status {mfcl} --years 2 --recruitment curve": ["--recruit-years 2012-2015"],
    "status {tables}": ["--msy fitted", "--regions pool"],
    "describe {tables}": ["--regions pool"],
    "check {ss3}": ["--regions pool"],
    "refpoints {tables} --point F40%": ["--regions pool"],
    "fit-recruitment {tables}": ["--regions pool"],
    f"status {{mfcl}} {FLEETS}": ["--catch-units fish"],
    f"status {{mfcl}} {FLEETS} --years 2": ["--catch-units fish"],
    "fit-recruitment {pairs} --years 2013-2020": ["--spr 0.5"],
    "fit-recruitment {tables} --years 2013-2020 --condition f-msy": ["--prior steepness=0.5,0.1"],
    "fit-recruitment {tables} --years 2013-2020 --condition f-msy-and-b-msy": [
        "--prior steepness=0.5,0.1",
        "--max-steps 1",
    ],
    "fit-recruitment {mfcl} --years 2013-2020 --curve assessment": ["--max-steps 1"],
    "fit-recruitment {one_sex}": ["--listed-recruits both"],
    "fit-tac {fitabc}": ["--area south"],
    "fit-tac {fitabc} --abc-weight 0": ["--margin 0.4", "--total-tac 2.5"],
    "fit-tac {fitabc} --segments 1": ["--node-smoothing 5"],
    "fit-tac {two_groups} --segments 2": ["--group-smoothing 5"],
}
REFUSED = {
    "spm {spm} {other_spm}": ["--compare {one_sex}"],
    "describe {tables}": [
        "--stock synthetic_cod",
        "--listed-recruits both",
        FLEETS,
        "--catch-units tonnes",
        "--f-average geometric",
    ],
    "describe {spm}": ["--f-years 2018-2020", "--stock synthetic_cod", FLEETS, "--catch-units tonnes"],
    "describe {bsai}": ["--f-years 2018-2020", FLEETS, "--catch-units tonnes"],
    "describe {mfcl}": ["--stock synthetic_cod", "--listed-recruits both"],
    "refpoints {spm} --point F40%": ["--f-years 2018-2020", "--f-average geometric"],
    "refpoints {tables} --point F40%": ["--f-average geometric"],
    "refpoints {ss3} --point F40%": ["--f-average geometric"],
    "refpoints {mfcl} --point F40%": ["--f-average geometric"],
    "refpoints {tables} --point Fmax": ["--benchmark"],
    "refpoints {ss3} --point Fmax": ["--benchmark"],
    "refpoints {tables} --point F40% --f-years 2018-2020": ["--f-average product"],
    "refpoints {mfcl} --point F40% --f-years 2018-2020": ["--f-average product"],
    "sensitivity {tables} --of f40 --f-years 2018-2020": ["--f-average product"],
    "fit-recruitment {tables} --years 2013-2020 --f-years 2018-2020": ["--f-average product"],
    "refpoints {tables}": ["--biology-year 2018"],
    "refpoints {growing} --point F40% --biology-year 2005": ["--benchmark"],
    "sensitivity {scenarios} --scenario a --of f40": ["--curve ricker"],
    "sensitivity {scenarios} --scenario a --of ssb": ["--curve ricker", "--stock synthetic_cod", "--f-years 2018-2020"],
    "sensitivity {scenarios} --scenario a --of risk --threshold low": ["--curve ricker"],
    "sensitivity {tables} --of msy": ["--scenario b", "--stock synthetic_cod"],
    "sensitivity {bsai} --of b40 --stock synthetic_atka": ["--scenario b", "--f-years 2018-2020"],
    "status {mfcl}": ["--replicates 3"],
    "status {tables}": [FLEETS, "--catch-units tonnes"],
    f"status {{mfcl}} {FLEETS}": ["--catch longline=0.5", "--effort surface=0.5", "--base-catch longline=9000"],
    f"status {{mfcl}} {FLEETS} --years 2": ["--base-catch longline=9000"],
    f"status {{mfcl}} {FLEETS} --years 2 --catch surface=1": ["--effort surface=0.5", "--base-catch longline=9000"],
    "fit-recruitment {tables} --years 2013-2020": ["--lag 2", "--max-steps 1"],
    "fit-recruitment {pairs} --years 2013-2020": [
        "--condition f-msy",
        "--f-years 2018-2020",
        "--prior steepness=0.5,0.1",
        "--max-steps 1",
    ],
    "fit-recruitment {mfcl} --years 2013-2020 --curve assessment": [
        "--condition f-msy",
        "--lag 2",
        "--prior steepness=0.5,0.1",
    ],
    "fit-recruitment {tables} --years 2013-2020 --curve ricker": ["--max-steps 1"],
    "fit-recruitment {tables} --years 2013-2020 --curve hockey-stick": ["--prior steepness=0.5,0.1", "--max-steps 1"],
    "fit-recruitment {tables} --years 2013-2020 --condition f-msy": ["--max-steps 1"],
    "fit-recruitment {tables}": ["--listed-recruits both"],
    "fit-recruitment {pairs}": ["--listed-recruits both"],
    "fit-tac {tac} --area north --segments 2": ["--max-steps 1"],
    "fit-tac {fitabc}": ["--max-steps 1"],
}
NAMED_AS = {"--fishery": "fisheries", "--prior": r"(priors|prior on \w+)"}
"""The options that a warning calls by other than the flag's own name."""

JOBS = {
    name: [name] for name in ("describe", "spm", "run", "refpoints", "check", "status", "fit-recruitment", "fit-tac")
}
JOBS["agepro"] = ["agepro"]
JOBS["eqsim"] = ["eqsim", "--blim", "9"]
JOBS["sensitivity"] = ["sensitivity", "--of", "f40"]
SHARED = {
    "--out": "test_out_and_overwrite_say_where_to_write",
    "--overwrite": "test_out_and_overwrite_say_where_to_write",
    **dict.fromkeys(("--device", "--precision", "--cache", "--no-cache"), "test_the_runtime_flags_set_jax_up"),
}
OTHER_TESTS = {f"{job} {flag}": test for job in JOBS for flag, test in SHARED.items()}
for name in ("run", "refpoints", "sensitivity", "status"):
    OTHER_TESTS[f"{name} --uncertainty"] = "test_uncertainty_is_the_default"
OTHER_TESTS["--version"] = "test_version_is_printed"
OTHER_TESTS["describe --scenario"] = "test_describe_writes_a_scenario_file_but_replaces_none_unasked"
OTHER_TESTS["describe --advice"] = "test_describe_writes_the_file_for_an_advice_table"
WITH_UNITS = {
    "spm": "{spm}",
    "refpoints": "{tables} --point F40%",
    "eqsim": "{tables} --blim 150 --draws 50 --years 20",
    "check": "{ss3}",
    "describe": "{tables}",
    "fit-recruitment": "{pairs}",
}
OTHER_TESTS |= {f"{job} --units": "test_units_name_the_headings_and_axes_and_change_no_table" for job in WITH_UNITS}

SCENARIOS = """
years = 4
replicates = 20
stock = { source = "tables" }
recruitment.past = { type = "resample" }
thresholds = { low = { value = 740 }, high = { value = 780 } }
scenarios.a = { harvest = [{ rule = "f", f = 1.0 }] }
scenarios.b = { harvest = [{ rule = "f", f = 0.5 }] }
"""


def write_tables(folder):
    """A stock of five ages, simulated from 2005 to 2023."""
    folder.mkdir()
    rng, ages, years = np.random.default_rng(0), np.arange(1, 6), pd.RangeIndex(2005, 2024, name="year")
    weight, maturity = ages**1.5 / 4, np.array([0, 0.3, 0.8, 1, 1])
    f = np.linspace(0.9, 0.2, len(years))[:, None] * [0.2, 0.6, 1, 1, 1] * rng.lognormal(0, 0.2, (len(years), 5))
    numbers = [200 * np.exp(-0.9 * np.arange(5))]
    for rates in f[:-1]:
        alive, ssb = numbers[-1] * np.exp(-0.3 - rates), numbers[-1] @ (weight * maturity)
        numbers.append(np.array([400 * ssb / (60 + ssb) * rng.lognormal(0, 0.2), *alive[:3], alive[3:].sum()]))
    numbers[-1] *= 1.5  # so that it falls when projected
    biology = {"age": ages, "natural_mortality": 0.3, "weight": weight, "maturity": maturity}
    pd.DataFrame(biology).to_csv(folder / "biology.csv", index=False)
    pd.DataFrame(numbers, years, ages).to_csv(folder / "numbers.csv")
    pd.DataFrame(f, years, ages)[:-1].to_csv(folder / "f.csv")
    return pd.DataFrame({"ssb": np.array(numbers) @ (weight * maturity), "recruits": np.array(numbers)[:, 0]}, years)


def tac_files():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["north", "south"], range(1, 7), [1, 2, 3]], names=["area", "year", "group"])
    abc = np.tile([1.6, 0.9, 0.4], 12) * rng.uniform(0.7, 1.3, 36)
    long = pd.DataFrame({"abc_million_t": abc, "tac": abc * rng.uniform(0.5, 0.9, 36)}, index)
    north = long.loc["north"]
    cells = [(i + 1, j + 1, year + 1) for i, j, year in np.ndindex(3, 3, 6)]
    rows = [f"{i} {j} {year} {north.abc_million_t[year, j]} {north.tac[year, i]}" for i, j, year in cells]
    return {
        "tac.csv": long.to_csv(),
        "two_groups.csv": north.query("group < 3").to_csv(),
        "fitabc.dat": "\n".join(["2 400 0.1 0.1 3 6", *rows]),
    }


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The smallest input of each kind, by the name that the cases give it."""
    folder, grid = tmp_path_factory.mktemp("inputs"), jp.example_path("tuna-grid") / "grid"
    spm, bsai = copy_example("groundfish", folder), jp.example_path("bsai")
    set_values(spm / "spm.dat", simulations=20, write_a_row=0)
    one_sex = shutil.copytree(spm, folder / "one_sex")
    shutil.copy(bsai / "cod.dat", one_sex / "groundfish.dat")
    shutil.copytree(spm, folder / "other_spm")
    flounder = copy_example("flounder", folder) / "flounder.INP"
    flounder.write_text(flounder.read_text().partition("[PSTAR]")[0])
    files = tac_files() | {
        "pairs.csv": write_tables(folder / "tables").to_csv(),
        "growing.sso": simulate(growth_trend=0.02).text,
        "scenarios.toml": SCENARIOS,
        "weights.csv": "member,weight\nh0.65_slow_mlow,1\nh0.95_slow_mhigh,3\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return {Path(name).stem: folder / name for name in [*files, "tables", "one_sex", "other_spm"]} | {
        "spm": spm,
        "flounder": flounder,
        "two_fleets": agepro_files.write(folder),
        "bsai": bsai,
        "ss3": jp.example_path("bluefin") / "Report.sso.gz",
        "mfcl": grid / "h0.65_slow_mlow",
        "other_mfcl": grid / "h0.95_slow_mhigh",
    }


def invoke(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def results(folder):
    """The numbers in a folder's tables, less zeros and those that only repeat what was asked."""
    numbers = []
    for path in sorted(folder.rglob("*.csv")):
        frame = pd.read_csv(path)
        if path.name == "sensitivity.csv":
            frame = frame[["derivative"]]
        elif path.name == "recruitment_fit.csv":
            frame = frame[frame.parameter != "prior_penalty"]
        numbers += [*frame.select_dtypes("number").to_numpy(float).ravel()]
    return np.array([number for number in numbers if abs(number) > 1e-9])


def same(first, second):
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)


@pytest.fixture(scope="module")
def run(inputs):
    """Run a command line once, without drawing. It gives what was printed, and the results unless it was refused."""

    @functools.cache
    def run(line):
        with tempfile.TemporaryDirectory() as out, pytest.MonkeyPatch.context() as patch:
            patch.setattr(Renderer, "image", lambda *_: b"")
            patch.setattr(programs, "keep_programs", lambda *_, **__: None)  # to share traces with Python's jobs
            done = invoke(*(word.format(**inputs) for word in shlex.split(line)), "--out", out, "--no-cache")
            assert done.exit_code in (0, 1), done.output
            return done.output, None if done.exit_code else results(Path(out))

    return run


def is_warned_of(change, output):
    flag = change.split()[0]
    return bool(re.search(rf"Warning: .*\b{NAMED_AS.get(flag, flag[2:].replace('-', '_'))}: has no effect", output))


@pytest.mark.quick
def test_every_flag_has_a_case():
    lines = [f"{job.line} {change}" for job in ARGUMENTS for change in job.flags]
    lines += [f"{line} {change}" for line, changes in ALTERING.items() for change in changes]
    checked = {f"{line.split()[0]} {word}" for line in lines for word in line.split() if word.startswith("--")}
    assert {flag for flag in flags() if "--" in flag} == checked | OTHER_TESTS.keys()
    assert all(test in globals() for test in OTHER_TESTS.values())


class Called(Exception):
    """Carries the arguments of a call, by name."""


@pytest.mark.parametrize(
    ("job", "change"),
    [pytest.param(job, change, id=f"{job.line} {change}") for job in ARGUMENTS for change in ["", *job.flags]],
)
def test_a_flag_sets_its_argument_and_the_others_keep_pythons_defaults(job, change, tmp_path, monkeypatch):
    def parameters(function):
        return inspect.signature(pkgutil.resolve_name(function)).parameters

    names = parameters(job.function)
    defaults = {name: p.default for name, p in {**parameters(job.options_of or job.function), **names}.items()}

    def stop(*positional, **named):
        raise Called(dict(zip(names, positional, strict=False)) | named)

    monkeypatch.setattr(job.function.replace(":", "."), stop)
    with pytest.raises(Called) as call:
        invoke(*job.line.split(), *change.split(), "--out", tmp_path, "--no-cache")
    passed = {name: value for name, value in call.value.args[0].items() if value not in (defaults.get(name), {})}
    assert passed == job.source | job.flags.get(change, {})


@pytest.mark.parametrize("job", [job for job in ARGUMENTS if "--no-uncertainty" in job.flags], ids=lambda job: job.line)
def test_uncertainty_is_the_default(job, tmp_path, monkeypatch):
    typed = job._replace(line=f"{job.line} --uncertainty")
    test_a_flag_sets_its_argument_and_the_others_keep_pythons_defaults(typed, "", tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("line", sorted({*ALTERING, *IDLE, *REFUSED}))
def test_a_flag_alters_the_results_or_is_warned_of_or_refused(run, line):
    output, before = run(line)
    assert before is not None and before.size, output

    for change in ALTERING.get(line, []):
        altered, after = run(f"{line} {change}")
        assert after is not None and not is_warned_of(change, altered), altered
        assert not same(before, after), change

    if idle := IDLE.get(line):
        warned, after = run(" ".join([line, *idle]))
        assert after is not None and same(before, after), warned
        assert [change for change in idle if is_warned_of(change, warned) and not is_warned_of(change, output)] == idle

    for change in REFUSED.get(line, []):
        refusal, after = run(f"{line} {change}")
        assert after is None and "Error: " in refusal, change


@pytest.mark.slow
def test_a_reports_benchmarks_can_be_set_aside(run, reference):
    line = f"refpoints {shlex.quote(str(reference / 'ss3' / '_more' / 'vermilion'))} --point Fmsy"
    changes = "", "--no-benchmark", "--yield retained", "--f-years 2010-2012", "--f-years 2010-2012 --benchmark"
    tables = [run(f"{line} {change}")[1] for change in changes]
    assert not any(same(one, other) for one, other in itertools.combinations(tables, 2))


def test_the_status_rule_decides_a_verdict_near_the_limit(run, tmp_path):
    folder = shlex.quote(str(PlainStock.of(adults=0.39, young=0.1, catches=(25.0,)).write(tmp_path)))
    assert "\nplain is not overfished" in run(f"spm {folder}")[0]
    assert "\nplain IS overfished" in run(f"spm {folder} --status-rule 2005")[0]


@pytest.mark.slow
def test_the_split_into_fleets_decides_what_an_effort_scales(run):
    splits = FLEETS, "--fishery longline=1-4 --fishery surface=5-6"
    (output, first), (_, second) = (run(f"status {{mfcl}} --years 2 --effort surface=0.5 {split}") for split in splits)
    assert not same(first, second) and "has no effect" not in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("context", "change", "is_idle"),
    [
        ({"deterministic": True}, {"seed": 1}, True),
        ({}, {"seed": 1}, False),
        ({}, {"recruit_years": (2012, 2015)}, False),
        ({"recruitment": "curve"}, {"recruit_years": (2012, 2015)}, True),
        ({}, {"rescale": True}, True),
        ({}, {"msy": "fitted"}, True),
        ({}, {"low_catch": 1e9}, False),
    ],
)
def test_a_strategys_options_alter_it_or_are_warned_of(inputs, context, change, is_idle):
    def tables(**options):
        result = jp.grid.strategy(inputs["mfcl"], **{"years": 2, "limits": {"sb_sbf0": 0.3}} | context | options)
        return [table.to_csv() for table in (result.options, result.matrix, result.by_year)]

    warned = pytest.warns(jp.InputWarning, match=f"{min(change)}: has no effect")
    with warned if is_idle else contextlib.nullcontext():  # where any warning is an error
        changed = tables(**change)
    assert (changed == tables()) == is_idle


@pytest.mark.slow
def test_a_scenario_files_own_seed_is_not_warned_of(inputs):
    path = inputs["scenarios"].with_name("with_status.toml")
    path.write_text(SCENARIOS.replace("replicates = 20", "seed = 5") + "[status]\nlimits = { spr = 0.3 }\n")
    assert "has no effect" not in invoke("run", path, "--out", path.with_suffix(""), "--no-cache").output
    assert (path.with_suffix("") / "report.html").exists()


@pytest.mark.slow
def test_a_seed_is_warned_of_where_no_scenario_is_random(inputs, run):
    path = inputs["scenarios"].with_name("constant.toml")
    path.write_text(SCENARIOS.replace('type = "resample"', 'type = "constant", value = 300'))
    assert is_warned_of("--seed", run(f"run {shlex.quote(str(path))} --seed 1")[0])


def test_describe_writes_a_scenario_file_but_replaces_none_unasked(inputs, tmp_path):
    path = tmp_path / "new" / "start.toml"
    line = "describe", inputs["tables"], "--no-cache", "--scenario"
    assert f"jaxproj run {path}" in invoke(*line, path).output
    written = path.read_text()
    path.write_text("mine")
    assert "start.toml is in the way" in invoke(*line, path, "--out", tmp_path / "out").output
    assert path.read_text() == "mine" and not (tmp_path / "out").exists()
    assert invoke(*line, path, "--overwrite").exit_code == 0
    assert path.read_text() == written and [*path.parent.iterdir()] == [path]
    assert "it is an input" in invoke(*line, inputs["tables"] / "f.csv", "--overwrite").output
    assert "it is a folder" in invoke(*line, tmp_path, "--overwrite").output
    assert is_warned_of("--overwrite", invoke(*line[:-1], "--overwrite").output)


@pytest.mark.slow
@pytest.mark.parametrize("job", WITH_UNITS)
def test_units_name_the_headings_and_axes_and_change_no_table(inputs, run, job, tmp_path, monkeypatch):
    line, labels = f"{job} {WITH_UNITS[job]}", []
    before = run(line)[1]

    def image(_, chart):
        chart.draw(figure := Figure(chart.size))
        labels.extend(label.replace("\n", " ") for ax in figure.axes for label in (ax.get_xlabel(), ax.get_ylabel()))
        return b""

    monkeypatch.setattr(Renderer, "image", image)
    words = [word.format(**inputs) for word in line.split()]
    invoke(*words, "--units", "ssb=eggs", "--units", "stone", "--out", tmp_path, "--no-cache")
    on_the_page = " eggs, Bpa is" if job == "eqsim" else "SSB (eggs)"  # it has no table of SSB
    assert on_the_page in (tmp_path / "report.html").read_text("utf-8") and "SSB (eggs)" in " ".join(labels)
    assert same(before, results(tmp_path))


@pytest.mark.parametrize("units", ["sbb=t", "ssb=", "t --units kt", "ssb=t --units ssb=kt"])
def test_units_that_make_no_sense_are_refused_before_the_job(units, tmp_path):
    done = invoke("spm", tmp_path / "absent", "--out", tmp_path, "--units", *units.split())
    assert done.exit_code == 1 and done.output.startswith("Error: --units: ")


def test_version_is_printed():
    assert invoke("--version").output == f"jaxproj {jp.__version__}\n"


@pytest.mark.parametrize("job", JOBS)
def test_out_and_overwrite_say_where_to_write(job, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    line = *JOBS[job], tmp_path / "absent", "--no-cache", "--out"
    assert "report.html is in the way" in invoke(*line, tmp_path).output
    for allowed in ([tmp_path / "other"], [tmp_path, "--overwrite"]):
        assert re.match("Error: .*absent", invoke(*line, *allowed).output)


@pytest.mark.parametrize("job", JOBS)
def test_the_runtime_flags_set_jax_up(job, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPROJ_CACHE_DIR", str(tmp_path / "cache"))

    def start(*options):
        """Run as far as finding no input."""
        return invoke(*JOBS[job], tmp_path / "absent", "--out", tmp_path, *options).output

    platforms = jax.config.jax_platforms
    try:
        start("--precision", "float32", "--cache", "--device", "cpu")
        assert (jax.config.jax_enable_x64, jax.config.jax_platforms) == (False, "cpu")
        assert programs._store.folder.is_dir()
    finally:
        jax.config.update("jax_platforms", platforms)
        output = start("--no-cache", "--device", "gpu")
    assert (jax.config.jax_enable_x64, programs._store.folder) == (True, None)
    assert ("JAX sees no GPU" in output) == (jax.default_backend() != "gpu")


@pytest.mark.slow
def test_a_second_cv_for_one_parameter_is_warned_of(inputs, tmp_path):
    cvs = "--cv", "weight=0.1", "--cv", "weight=0.2"
    done = invoke("sensitivity", inputs["tables"], "--of", "f40", *cvs, "--out", tmp_path, "--no-cache")
    assert "--cv: weight=0.1 has no effect" in done.output
    assert json.loads((tmp_path / "provenance.json").read_text())["settings"]["cv"] == {"weight": 0.2}


def test_python_callers_are_told_too(inputs):
    with pytest.warns(jp.InputWarning) as caught:
        result = jp.sensitivity.of(jp.read(inputs["tables"]), "f40", seed=0, spawn_time=0.5)
    assert [str(warning.message) for warning in caught] == result.provenance.warnings
    assert [warning.partition(":")[0] for warning in result.provenance.warnings] == ["spawn_time", "seed"]


def test_describe_writes_the_file_for_an_advice_table(tmp_path):
    source, path = jp.example_path("groundfish"), tmp_path / "kobe.toml"
    assert "--advice: needs --scenario" in invoke("describe", source, "--advice", "kobe", "--no-cache").output
    invoke("describe", source, "--scenario", path, "--advice", "kobe", "--no-cache")
    assert path.read_text("utf-8").endswith('[advice]\ntype = "kobe"\n')
