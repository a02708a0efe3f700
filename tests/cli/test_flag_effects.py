"""No flag is accepted and ignored: in each context, changing it alters the results, or is refused, or is warned of."""

import contextlib
import functools
import itertools
import json
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.report.painting import Painting
from jaxproj.runtime import programs
from tests import agepro_files
from tests.files import copy_example, set_values
from tests.interface import flags
from tests.io.ss3_reports import simulate
from tests.plain_spm import PlainStock

ALTERS, WARNED, REFUSED = "A", "W", "R"
FLEETS = "--fishery longline=1-2 --fishery surface=3-6"


def table(changes, rows):
    """Each row is a command line, with a letter for what each of `changes` does when it is added to the line."""
    return [(line, dict(zip(changes, letters.split(), strict=True))) for line, letters in rows.items()]


CASES = [
    *table(
        ["--simulations 30", "--seed 1", "--listed-recruits both", "--detail"],
        {
            "spm {spm}": "A A A A",
            "spm {spm} --mean-recruitment": "W W A A",
            "spm {one_sex}": "A A W A",
            "spm {spm} {other_spm}": "A A A A",
        },
    ),
    *table(
        ["--simulations 3", "--seed 1", "--discards own"],
        {"agepro {flounder}": "A A W", "agepro {two_fleets}": "A W A"},
    ),
    *table(["--mean-recruitment", "--no-detail"], {"spm {spm} --detail": "A A"}),
    *table(["--compare {one_sex}"], {"spm {spm}": "A", "spm {spm} {other_spm}": "R"}),
    *table(
        ["--f-years 2018-2020", "--stock synthetic_cod", "--listed-recruits both", FLEETS, "--catch-units tonnes"],
        {
            "describe {tables}": "A R R R R",
            "describe {spm}": "R R A R R",
            "describe {bsai}": "R A A R R",
            "describe {mfcl}": "A R R A W",
        },
    ),
    *table(["--f-average geometric"], {"describe {tables}": "R", "describe {tables} --f-years 2018-2020": "A"}),
    *table(["--catch-units fish", "--bootstraps {other_mfcl}"], {f"describe {{mfcl}} {FLEETS}": "A A"}),
    *table(["--weights {weights}", "--point-estimate h0.95_slow_mhigh"], {"describe {mfcl} {other_mfcl}": "A A"}),
    *table(["--replicates 30", "--seed 1"], {"run {scenarios}": "A A"}),
    *table(
        ["--point F30%", "--steepness 0.6", "--f-years 2018-2020", "--f-average geometric"],
        {
            "refpoints {spm} --point F40%": "A A R R",
            "refpoints {tables} --point F40%": "A A A R",
            "refpoints {ss3} --point F40%": "A A A R",
            "refpoints {mfcl} --point F40%": "A A A R",
        },
    ),
    *table(
        ["--benchmark", "--yield retained"],
        {"refpoints {tables} --point Fmax": "R W", "refpoints {ss3} --point Fmax": "R W"},
    ),
    *table(
        ["--f-average geometric", "--f-average product"],
        {
            "refpoints {tables} --point F40% --f-years 2018-2020": "A R",
            "refpoints {mfcl} --point F40% --f-years 2018-2020": "A R",
            "sensitivity {tables} --of f40 --f-years 2018-2020": "A R",
            "fit-recruitment {tables} --years 2013-2020 --f-years 2018-2020": "A R",
        },
    ),
    *table(["--biology-year 2018"], {"refpoints {tables}": "R"}),
    *table(["--benchmark"], {"refpoints {growing} --point F40% --biology-year 2005": "R"}),
    *table(["--biology-year 2005"], {"refpoints {growing} --point F40%": "A"}),
    *table(  # with constant selectivity, the product of the means is the arithmetic mean
        ["--f-average arithmetic", "--f-average product"],
        {"refpoints {ss3} --point F40% --f-years 2018-2020 --f-average geometric": "A A"},
    ),
    *table(
        ["--year 2027", "--threshold 740", "--probability 0.6", "--curve ricker", "--replicates 30", "--seed 1"],
        {
            "sensitivity {tables} --of f40": "W W W W W W",
            "sensitivity {tables} --of b40": "W W W A W W",
            "sensitivity {spm} --of b40": "W W W W W W",
            "sensitivity {tables} --of msy": "W W W A W W",
            "sensitivity {tables} --of abc --replicates 20 --year 2026": "A W W A A A",
            "sensitivity {tables} --of ssb --replicates 20 --year 2026": "A W W A A A",
            "sensitivity {tables} --of risk --replicates 20 --year 2026 --threshold 780": "A A W A A A",
            "sensitivity {tables} --of f-ssb --replicates 20 --year 2026": "A A A A A A",
        },
    ),
    *table(
        ["--year 2025", "--threshold high", "--probability 0.6", "--curve ricker", "--replicates 30", "--seed 1"],
        {
            "sensitivity {scenarios} --scenario a --of f40": "W W W R W W",
            "sensitivity {scenarios} --scenario a --of ssb": "A W W R A A",
            "sensitivity {scenarios} --scenario a --of risk --threshold low": "W A W R A A",
            "sensitivity {scenarios} --scenario a --of f-ssb --threshold low": "W A A R A A",
        },
    ),
    *table(
        ["--of f30", "--cv natural_mortality=0.1", "--scenario b", "--stock synthetic_cod", "--f-years 2018-2020"],
        {
            "sensitivity {tables} --of msy": "A A R R A",
            "sensitivity {bsai} --of b40 --stock synthetic_atka": "A A R A R",
            "sensitivity {scenarios} --scenario a --of ssb": "A A A R R",
        },
    ),
    *table(
        ["--rescale", "--recruit-years 2012-2015", "--recruitment curve", "--replicates 3", "--seed 1"],
        {
            "status {mfcl}": "A W W R W",
            "status {mfcl} --years 2": "A A A A W",
            "status {mfcl} --years 2 --replicates 2": "A A A A A",
        },
    ),
    *table(
        ["--recruit-years 2012-2015"],
        {
            "status {mfcl} --rescale": "A",
            "status {mfcl} --years 2 --recruitment curve": "W",
            "status {mfcl} --years 2 --recruitment curve --rescale": "A",
        },
    ),
    *table(
        ["--msy fitted", "--f-years 2018-2020", "--limit sb_sbf0=0.9", "--years 2", FLEETS, "--catch-units tonnes"],
        {
            "status {mfcl}": "A A A A W W",
            "status {tables}": "W A A A R R",
        },
    ),
    *table(
        ["--regions pool"],
        {
            f"{command} {{{source}}}": effect
            for command in (
                "describe",
                "check",
                "status",
                "refpoints --point F40%",
                "sensitivity --of f40",
                "fit-recruitment",
            )
            for source, effect in (("mfcl", "A"), ("ss3" if command == "check" else "tables", "W"))
        },
    ),
    *table(["--weights {weights}"], {"status {mfcl} {other_mfcl}": "A"}),
    *table(
        ["--catch longline=0.5", "--effort surface=0.5", "--base-catch longline=9000", "--catch-units fish"],
        {
            f"status {{mfcl}} {FLEETS}": "R R R W",
            f"status {{mfcl}} {FLEETS} --years 2": "A A R W",
            f"status {{mfcl}} {FLEETS} --years 2 --catch surface=1": "A R R A",
        },
    ),
    *table(["--base-catch surface=9000"], {f"status {{mfcl}} {FLEETS} --years 2 --catch surface=1": "A"}),
    *table([FLEETS], {"status {mfcl} --years 2": "W"}),
    *table(
        ["--curve ricker", "--condition f-msy", "--spr 0.5", "--years 2012-2019", "--lag 2", "--f-years 2018-2020"],
        {
            "fit-recruitment {tables} --years 2013-2020": "A A A A R A",
            "fit-recruitment {pairs} --years 2013-2020": "A R W A A R",
            "fit-recruitment {mfcl} --years 2013-2020 --curve assessment": "A R A A R A",
        },
    ),
    *table(
        ["--prior steepness=0.5,0.1", "--max-steps 1", "--spr 0.5"],
        {
            "fit-recruitment {tables} --years 2013-2020": "A R A",
            "fit-recruitment {tables} --years 2013-2020 --curve ricker": "A R A",
            "fit-recruitment {tables} --years 2013-2020 --curve hockey-stick": "R R A",
            "fit-recruitment {tables} --years 2013-2020 --condition f-msy": "W R A",
            "fit-recruitment {tables} --years 2013-2020 --condition f-msy-and-b-msy": "W W A",
            "fit-recruitment {mfcl} --years 2013-2020 --curve assessment": "R W A",
            "fit-recruitment {pairs} --years 2013-2020": "R R W",
        },
    ),
    *table(
        ["--listed-recruits both"],
        {
            "fit-recruitment {spm}": "A",
            "fit-recruitment {one_sex}": "W",
            "fit-recruitment {tables}": "R",
            "fit-recruitment {pairs}": "R",
        },
    ),
    *table(
        ["--years 2-6", "--area south", "--groups 2,1,3", "--abc-unit kt", "--segments 1", "--max-steps 1"],
        {
            "fit-tac {tac} --area north --segments 2": "A A A A A R",
            "fit-tac {fitabc}": "A W A A A R",
        },
    ),
    *table(
        [
            "--sample-size 9",
            "--group-smoothing 5",
            "--node-smoothing 5",
            "--abc-weight 5",
            "--margin 0.4",
            "--total-tac 2.5",
        ],
        {
            "fit-tac {tac} --area north --segments 2": "A A A A A A",
            "fit-tac {fitabc}": "A A A A A A",
            "fit-tac {fitabc} --abc-weight 0": "A A A A W W",
            "fit-tac {fitabc} --segments 1": "A A W A A A",
        },
    ),
    *table(["--group-smoothing 5"], {"fit-tac {two_groups} --segments 2": "W"}),
]
NAMED_AS = {"--fishery": "fisheries", "--prior": r"(priors|prior on \w+)"}
"""The options that a warning calls by other than the flag's own name."""

JOBS = {
    name: [name] for name in ("describe", "spm", "run", "refpoints", "check", "status", "fit-recruitment", "fit-tac")
}
JOBS["agepro"] = ["agepro"]
JOBS["sensitivity"] = ["sensitivity", "--of", "f40"]
SHARED = {
    "--out": "test_out_and_overwrite_say_where_to_write",
    "--overwrite": "test_out_and_overwrite_say_where_to_write",
    **dict.fromkeys(("--device", "--precision", "--cache", "--no-cache"), "test_the_runtime_flags_set_jax_up"),
}
OTHER_TESTS = {f"{job} {flag}": test for job in JOBS for flag, test in SHARED.items()}
OTHER_TESTS["--version"] = "test_version_is_printed"
OTHER_TESTS["describe --scenario"] = "test_describe_writes_a_scenario_file_but_replaces_none_unasked"
OTHER_TESTS |= {
    f"refpoints --{flag}": "test_a_reports_benchmarks_can_be_set_aside"
    for flag in ("benchmark", "no-benchmark", "yield")
}
WITH_UNITS = {
    "spm": "{spm}",
    "refpoints": "{tables} --point F40%",
    "check": "{ss3}",
    "describe": "{tables}",
    "fit-recruitment": "{pairs}",
}
OTHER_TESTS |= {f"{job} --units": "test_units_name_the_headings_and_axes_and_change_no_table" for job in WITH_UNITS}
OTHER_TESTS["spm --status-rule"] = "test_the_status_rule_decides_a_verdict_near_the_limit"
OTHER_TESTS["status --fishery"] = "test_the_split_into_fleets_decides_what_an_effort_scales"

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
            patch.setattr(Painting, "image", lambda *_: b"")
            done = invoke(*(word.format(**inputs) for word in shlex.split(line)), "--out", out, "--no-cache")
            assert done.exit_code in (0, 1), done.output
            return done.output, None if done.exit_code else results(Path(out))

    return run


def is_warned_of(change, output):
    flag = change.split()[0]
    return bool(re.search(rf"Warning: .*\b{NAMED_AS.get(flag, flag[2:].replace('-', '_'))}: has no effect", output))


@pytest.mark.quick
def test_every_flag_has_a_case():
    changed = {
        f"{line.split()[0]} {change.split()[0]}"
        for line, outcomes in CASES
        for change, outcome in outcomes.items()
        if outcome == ALTERS or change.startswith("--max-steps")  # whose effect is to stop the fit
    }
    assert {flag for flag in flags() if "--" in flag} == changed | OTHER_TESTS.keys()
    assert all(test in globals() for test in OTHER_TESTS.values())


@pytest.mark.slow
@pytest.mark.parametrize(("line", "outcomes"), CASES, ids=[line for line, _ in CASES])
def test_a_change_alters_the_results_or_is_refused_or_warned_of(run, line, outcomes):
    def outcome(change, output, after):
        if after is None:
            return REFUSED
        if same(before, after):
            return WARNED if is_warned_of(change, output) else "ignored"
        return "falsely warned of" if is_warned_of(change, output) else ALTERS

    output, before = run(line)
    assert before is not None and before.size, output
    assert not [change for change in outcomes if change not in line and is_warned_of(change, output)]
    idle = " ".join(change for change in outcomes if outcomes[change] == WARNED)  # one run serves them all
    runs = {change: run(f"{line} {idle if outcomes[change] == WARNED else change}") for change in outcomes}
    assert {change: outcome(change, *runs[change]) for change in outcomes} == outcomes


@pytest.mark.slow
def test_a_reports_benchmarks_can_be_set_aside(run, reference):
    line = f"refpoints {shlex.quote(str(reference / 'ss3' / '_more' / 'vermilion'))} --point Fmsy"
    changes = "", "--no-benchmark", "--yield retained", "--f-years 2015-2017", "--f-years 2015-2017 --benchmark"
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
        ({}, {"seed": 1}, True),
        ({"replicates": 2}, {"seed": 1}, False),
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

    monkeypatch.setattr(Painting, "image", image)
    words = [word.format(**inputs) for word in line.split()]
    invoke(*words, "--units", "ssb=eggs", "--units", "stone", "--out", tmp_path, "--no-cache")
    assert "SSB (eggs)" in (tmp_path / "report.html").read_text("utf-8") and "SSB (eggs)" in " ".join(labels)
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
def test_the_runtime_flags_set_jax_up(job, tmp_path):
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
