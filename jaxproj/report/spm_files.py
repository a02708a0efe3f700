"""SPM's own output files, under the names and columns that users' scripts read."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.analysis.reference import equilibrium
from jaxproj.files.number_text import NUMBER, Fields, joined, number_fields, text_fields
from jaxproj.files.output import as_text
from jaxproj.files.results_folder import Content
from jaxproj.formats.spm.declarations import Declaration
from jaxproj.methods.spm.points import PROFILE_F
from jaxproj.methods.spm.result import SpmResult, StockResult
from jaxproj.model.recruitment.curves import Ricker

_ROWS_AT_A_TIME = 2_000  # so that their arrays stay in the processor's cache

# Each column of the detail file, and the quantity behind it.
_DETAIL = {
    "SSB": "ssb",
    "Rec": "recruits",
    "Tot_biom": "biomass",
    "SPR_Implied": "spr",
    "F": "f",
    "Ntot": "mature",
    "Catch": "catch",
    "ABC": "abc",
    "OFL": "ofl",
    "AvgAge": "mean_mature_age",
    "AvgAgeTot": "mean_age",
    "SexRatio": "female_share",
}
_QUANTITY_OF = _DETAIL | {"MaxABC": "max_abc"}
_BIGFILE = ("ABC", "OFL", "Catch", "SSB", "F", "Tot_biom", "SPR_Implied", "Ntot", "SexRatio")


def spm_files(result: SpmResult) -> dict[str, Content]:
    """Every file that the ADMB program would write for this run."""
    files: dict[str, Content] = {
        "spm_summary.csv": _text(_summary(result)),
        "percentiles.out": _text(_percentiles(result)),
        "means.out": _text(_means(result)),
        "percentdb.out": _text(_percentdb(result)),
        "alt_proj.out": _text(_alt_proj(result)),
        "alt2_proj.out": _text(_alt2_proj(result)),
        "F_profile.out": _text(_f_profile(result)),
    }
    if result._stocks[0].summary.detail is not None:
        files["spm_detail.csv"] = lambda: _detail(result)
        if result._inputs.layout != "current":
            files["bigfile.out"] = lambda: _bigfile(result)
    if result._stocks[0].generator.curve is not None:
        files["srec.out"] = _text(_srec(result))
    if result._inputs.is_format_2:
        files["spm_input_receipt.tsv"] = _text(_receipt(result))
    return files


def _text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _row(*cells: Any, sep: str = " ") -> str:
    return sep.join(cell if isinstance(cell, str) else NUMBER % cell for cell in cells)


def _csv_name(stock: StockResult) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="").writerow([as_text(stock.file.name)])
    return buffer.getvalue()


def _simulations(
    result: SpmResult, groups: Sequence[Sequence[str]], separator: str
) -> Iterator[tuple[int, range, list[Fields]]]:
    """Each scenario in blocks of simulations, with the text of each group of columns that is not empty."""
    step = max(1, _ROWS_AT_A_TIME // (len(result.years) * len(result._stocks)))
    for scenario in result.scenarios:
        for start in range(0, result.simulations, step):
            simulations = range(result.simulations)[start : start + step]
            blocks = [_block(result, scenario, simulations, columns) for columns in groups if columns]
            yield scenario, simulations, [number_fields(block, separator) for block in blocks]


def _block(
    result: SpmResult, scenario: int, simulations: range, columns: Sequence[str]
) -> Float[np.ndarray, "simulation year stock column"]:
    years = len(result.years)
    block = np.empty((len(simulations), years, len(result._stocks), len(columns)))
    for i, stock in enumerate(result._stocks):
        for j, column in enumerate(columns):
            first = 1 if column == "Rec" else 0  # SPM lists next year's recruits
            values = (stock.summary.detail or {})[_QUANTITY_OF[column]]
            block[:, :, i, j] = values[simulations.start : simulations.stop, scenario - 1, first : first + years]
    return block


def _detail(result: SpmResult) -> Iterator[str | bytes]:
    last_columns = ["MaxABC"] if result._inputs.is_format_2 else []
    yield ",".join(["Stock", "Alt", "Sim", "Year", *_DETAIL, "B100", "B40", "B35", *last_columns]) + "\n"
    names = text_fields([_csv_name(stock) for stock in result._stocks])
    years = text_fields(list(map(str, result.years)))
    points = text_fields([_row("", s.points.b100, s.points.b40, s.points.b35, sep=",") for s in result._stocks])
    for scenario, simulations, (numbers, *last) in _simulations(result, [list(_DETAIL), last_columns], ","):
        labels = text_fields([f",{scenario},{simulation + 1}," for simulation in simulations])
        yield joined([names, labels[:, None, None], years[:, None], numbers, points, *last, text_fields(["\n"])])


def _bigfile(result: SpmResult) -> Iterator[str | bytes]:
    yield f"Alternative Spp Yr {' '.join(_BIGFILE)}\n"
    years = text_fields(list(map(str, result.years)))
    for scenario, _, (numbers,) in _simulations(result, [_BIGFILE], " "):
        names = text_fields([f"{scenario} {stock.file.name} " for stock in result._stocks])
        yield joined([names, years[:, None], numbers, text_fields(["\n"])])


def _summary(result: SpmResult) -> Iterator[str]:
    yield "spp_file,Alt,Year,variable,value"
    for stock in result._stocks:
        points, mean_recruits = stock.points, stock.file.recruits.mean()
        by_format = {"Mean_rec": mean_recruits / 2}
        if result._inputs.is_format_2:
            by_format = {
                "Mean_rec": mean_recruits,
                "Mean_rec_female": mean_recruits / 2,
                "Total_biomass_100": points.unfished.biomass,
                "Total_biomass_40": points.f40.biomass,
                "Total_biomass_abc": points.abc.biomass,
                "Total_biomass_ofl": points.ofl.biomass,
            }
        constants = {
            "SSB_100": points.b100,
            "SSB_40": points.b40,
            "SSB_ofl": points.ofl.ssb,
            f"SSB_{result.years[0]}": points.first_ssb,
            **by_format,
            "C_abc": points.abc.catch,
            "C_ofl": points.ofl.catch,
            "F_0": 0,
            "F_abc": points.abc.f,
            "F_ofl": points.ofl.f,
        }
        yield from (_row(_csv_name(stock), "NA,NA", name, value, sep=",") for name, value in constants.items())
    for scenario in result.scenarios:
        for stock in result._stocks:
            name, summary = _csv_name(stock), stock.summary
            for prefix, quantity in (("C", "catch"), ("SSB", "ssb"), ("F", "f")):
                low, middle, high = summary.percentiles[quantity]
                tables = {"lb": low, "ub": high, "median": middle, "mean": summary.mean[quantity]}
                if prefix == "C":
                    tables["sd"] = summary.sd[quantity]
                for i, year in enumerate(result.years):
                    for suffix, table in tables.items():
                        yield _row(name, scenario, year, f"{prefix}_{suffix}", table[scenario - 1, i], sep=",")


def _percentiles(result: SpmResult) -> Iterator[str]:
    for file, points, generator, _ in result._stocks:
        suffix, recruits = ("_total", file.recruits) if result._inputs.is_format_2 else ("", file.listed_recruits)
        mean, harmonic_mean = recruits.mean(), 1 / np.mean(1 / recruits)
        if result._inputs.layout == "current" and not result._inputs.is_format_2:
            mean = file.recruits.mean() / 2
        yield f"\nSB0 SB40 SB35 MeanRec{suffix} HarMeanRec{suffix} Bnow"
        yield _row(points.b100, points.b40, points.ofl.ssb, mean, harmonic_mean, points.first_ssb)
        yield f"CV Recruit\n{_row(generator.cv)}"
    blocks = (
        ("Catch ", "C0 Cabc Cofl", "Catch", "catch"),
        ("\nSpawning_Biomass ", "SSB100 SSBabc SSBofl", "SSB", "ssb"),
        ("\nFishing_mortality", "F0 Fabc Fofl", "F", "f"),
        ("\nTotal_Biomass", "B100 Babc Bofl", "Biom", "biomass"),
    )
    for scenario in result.scenarios:
        for file, points, _, summary in result._stocks:
            yield f"Alternative {scenario} Alternative  Stock: {file.name}"
            for title, references, suffix, quantity in blocks:
                yield title + file.name
                yield _row(
                    "Year", references, *(f"{s}_{suffix}" for s in ("LowCI", "Median", "Mean", "UpperCI", "Stdev"))
                )
                levels = [getattr(point, quantity) for point in (points.unfished, points.abc, points.ofl)]
                low, middle, high = summary.percentiles[quantity]
                tables = low, middle, summary.mean[quantity], high, summary.sd[quantity]
                for i, year in enumerate(result.years):
                    yield _row(year, *levels, *(table[scenario - 1, i] for table in tables))


def _percentdb(result: SpmResult) -> Iterator[str]:
    """The long form of `percentiles.out`. Each block names three equilibria and five statistics; `None` omits one."""
    blocks = {
        "catch": (None, "Cabc", "Cofl", "CLCI", "CUCI", "CMedian", "CMean", "CStdn"),
        "ssb": ("SSBF100", "SSBFabc", "SSBFofl", "SSBLCI", "SSBUCI", "SSBMedian", "SSBMean", None),
        "f": ("F0", "Fabc", "Fofl", "F_LCI", "F_UCI", "F_Median", "F_Mean", None),
    }
    for scenario in result.scenarios:
        for file, points, _, summary in result._stocks:
            for quantity, names in blocks.items():
                levels = [float(getattr(point, quantity)) for point in (points.unfished, points.abc, points.ofl)]
                low, middle, high = summary.percentiles[quantity]
                statistics = np.stack([low, high, middle, summary.mean[quantity], summary.sd[quantity]], axis=-1)
                for year, values in zip(result.years, statistics[scenario - 1].tolist(), strict=False):
                    label = _row(file.name, scenario, year)
                    for name, value in zip(names, levels + values, strict=True):
                        if name is not None:
                            yield f"{label} {name} {NUMBER % value}"


def _means(result: SpmResult) -> Iterator[str]:
    stocks, fixed_years = result._stocks, len(result._inputs.fixed_catches)
    names = " ".join(stock.file.name for stock in stocks)
    limits = [("ABCs", "max_abc", False)]
    if result._inputs.is_format_2:
        limits = [("MaxABCs", "max_abc", False), ("OFLs", "ofl", False)]
    blocks = (
        ("Catch", "catch", True),
        *limits,
        ("TACs", "tac", False),
        ("Sp_Biomass", "ssb", True),
        ("Fishing Mortality", "f", True),
        ("Biomass", "biomass", False),
        ("Implied SPR rate", "spr", True),
    )
    for scenario in result.scenarios:
        for title, quantity, has_equilibrium in blocks:
            yield f"Alternative {scenario} {title}\n     {names}"
            yield _row("Equil_Fabc", *(getattr(s.points.abc, quantity) for s in stocks)) if has_equilibrium else ""
            yield "Year"
            for i, year in enumerate(result.years):
                no_tac = quantity == "tac" and i < (fixed_years if scenario < 6 else min(fixed_years, 1))
                yield _row(year, *("NA" if no_tac else s.summary.mean[quantity][scenario - 1, i] for s in stocks))
            yield ""
        yield f"  {names}"
        yield _row("EquilAvgAgeF0", *(s.points.mean_age_unfished for s in stocks))
        yield _row("EquilAvgAgeFabc", *(s.points.mean_age_at_abc for s in stocks))
        last = len(result.years) - 1
        yield _row(f"AvgAgeYr{result.years[last]}", *(s.summary.mean["mean_age"][scenario - 1, last] for s in stocks))


def _receipt(result: SpmResult) -> Iterator[str]:
    """How each stock of a run in format 2 was read."""
    rows = [_receipt_row(stock, stock.file.declaration) for stock in result._stocks if stock.file.declaration]
    yield "\t".join(rows[0])
    yield from ("\t".join(map(str, row.values())) for row in rows)


def _receipt_row(stock: StockResult, declaration: Declaration) -> dict[str, Any]:
    mean = float(stock.file.recruits.mean())
    return {
        "format_version": 2,
        "stock_file": as_text(declaration.file_name),
        "nsexes": len(stock.file.stock.groups),
        "nages": len(stock.file.stock.ages),
        "recruitment_basis": declaration.recruit_basis,
        "mean_recruitment_total": mean,
        "mean_recruitment_female": mean / 2,
        "recruitment_cv": stock.generator.cv,
        "abundance_unit": declaration.unit,
        "weight_unit": 1,
        "biomass_unit": declaration.unit,
        "male_substitute": declaration.male_origin,
    }


def _alt_proj(result: SpmResult) -> Iterator[str]:
    yield "Stock Alt Year Catch ABC OFL SSB TotBiom"
    for scenario in result.scenarios:
        yield from (_row(name, scenario, *values) for name, *values in _yearly_means(result, scenario))


def _alt2_proj(result: SpmResult) -> Iterator[str]:
    yield "Stock Year Catch ABC OFL SSB TotBiom"
    yield from (_row(*row) for row in _yearly_means(result, 2))


def _yearly_means(result: SpmResult, scenario: int) -> Iterator[tuple[Any, ...]]:
    for file, _, _, summary in result._stocks:
        for i, year in enumerate(result.years[1:], start=1):
            means = (summary.mean[name][scenario - 1, i] for name in ("catch", "max_abc", "ofl", "ssb", "biomass"))
            yield file.name, year, *means


def _srec(result: SpmResult) -> Iterator[str]:
    run_name, stocks = result._inputs.setup.name, result._stocks
    curves: list[Any] = [stock.generator.curve for stock in stocks]
    yield "S-r Parameters\nSteepness Rzero Alpha Beta SigmaR Bzero Phi"
    for stock, curve in zip(stocks, curves, strict=True):
        h, r0, b0 = float(curve.steepness), float(curve.r0), float(curve.ssb0)
        if isinstance(curve, Ricker):
            alpha, beta = float(curve.alpha), 0.0
            if not result._inputs.setup.usual_steepness:  # SPM prints the h of alpha = log(4 h / (1 - h))
                h = 1 / (1 + 4 * math.exp(-alpha))
        else:  # R = S / (alpha + beta S)
            alpha, beta = float(curve.crash_ssb_per_recruit), (5 * h - 1) / (4 * h * r0)
        yield _row(h, r0, alpha, beta, stock.generator.sigma, b0, b0 / r0)
    yield "\nStock Run Source SSB Rec"
    for file in (stock.file for stock in stocks):
        yield from (_row(file.name, run_name, "Data", *pair) for pair in zip(file.ssb, file.recruits, strict=False))
    for stock, curve in zip(stocks, curves, strict=True):
        ssb = np.linspace(0, 1.5 * float(curve.ssb0), 31)
        yield from (
            _row(stock.file.name, run_name, "Fit", *pair) for pair in zip(ssb, np.asarray(curve(ssb)), strict=True)
        )


def _f_profile(result: SpmResult) -> Iterator[str]:
    yield "Stock Run SSB F Yield SPR Recruit"
    for file, points, generator, _ in result._stocks:
        if generator.curve is None and points.profile is not None:  # it came with the points, and needs no program
            ssb, catch = np.asarray(points.profile)
            spr, recruits = ssb / ssb[0], np.full_like(ssb, file.recruits.mean())
        else:
            state = equilibrium(file.stock, PROFILE_F, generator.curve or file.recruits.mean())
            ssb, catch, spr, recruits = state.ssb, state.catch, state.spr, state.recruits
        rows = np.column_stack([ssb, PROFILE_F, catch, spr, recruits]).tolist()
        for row in (rows[0], *rows):  # SPM lists the unfished row twice
            yield _row(file.name, result._inputs.setup.name, *row)
