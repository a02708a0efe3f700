"""The shipped examples, each a folder of ordinary input files."""

from pathlib import Path
from typing import NamedTuple

from jaxproj.errors import InputError, OutputError, Source, unknown


class Example(NamedTuple):
    description: str
    commands: tuple[str, ...]
    """What to run on it, with {0} for its folder."""


EXAMPLES = {
    "groundfish": Example("A synthetic two-sex, two-gear stock, as an SPM folder.", ("spm {0} --out {0}/results",)),
    "albacore": Example(
        "North Pacific albacore in 2004, a synthetic reconstruction, for F_SSB and risk profiles.",
        ("run {0}/scenario.toml --out {0}/results",),
    ),
    "bsai": Example(
        "Published Bering Sea ABCs and TACs, with synthetic stocks projected together.",
        ("fit-tac {0}/abc_tac.csv --out {0}/tac", "spm {0} --out {0}/results"),
    ),
    "bluefin": Example(
        "A synthetic seasonal, many-fleet stock in Stock Synthesis's format, rebuilding under catch limits.",
        ("run {0}/scenario.toml --out {0}/results",),
    ),
    "flounder": Example(
        "A synthetic stock in AGEPRO's format, with a rising M, a mixture of recruitment models and P* catches.",
        ("agepro {0}/flounder.INP --out {0}/results",),
    ),
    "plaice": Example(
        "A synthetic flatfish with discards, as the TAF tables of an ICES stock.",
        ("eqsim {0} --fbar 2-6 --blim 60000 --out {0}/points", "run {0}/scenario.toml --out {0}/results"),
    ),
    "tuna-grid": Example(
        "A small synthetic MULTIFAN-CL grid of three regions, for stock status, the strategy matrix and tuning.",
        (
            "status {0}/grid --weights {0}/weights.csv --out {0}/status",
            "run {0}/scenario.toml --out {0}/results",
            "run {0}/tuning.toml --out {0}/tuned",
        ),
    ),
}


def example_path(name: str) -> Path:
    """The folder of a shipped example, for reading."""
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    return Path(__file__).parent / name


def write_example(name: str, folder: Source) -> Path:
    """Copy an example into `folder`, for editing. A file already there is never replaced."""
    source, folder = example_path(name), Path(folder)
    files = {
        folder / path.relative_to(source): path.read_bytes() for path in sorted(source.rglob("*")) if path.is_file()
    }
    written = []
    try:
        for target, data in files.items():
            if target.exists() and target.read_bytes() != data:
                raise OutputError(f"{target} is in the way. Move it, or choose another folder.")
        for target in [target for target in files if not target.exists()]:
            target.parent.mkdir(parents=True, exist_ok=True)
            written.append(target)
            target.write_bytes(files[target])
    except OSError as error:
        for target in written:
            target.unlink(missing_ok=True)
        raise OutputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder
