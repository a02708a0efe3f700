"""Rewrite the parts of the manual that are made from the code. Run it with a Python that has jaxproj installed."""

import argparse
import tempfile
from pathlib import Path

from manual import PAGES, REFERENCE, api, keys, running


def refresh(page: Path) -> None:
    """Run a page's code, and keep what it prints and draws."""
    with tempfile.TemporaryDirectory() as folder:
        text = running.run(page.read_text("utf-8"), Path(folder))
        for image, source in running.figures(text).items():
            running.save_small(Path(folder, source), page.parent / image)
    page.write_text(text, "utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--run",
        nargs="*",
        type=Path,
        metavar="PAGE",
        help="also renew the printed output and figures of these pages; default: the README and the tutorials",
    )
    pages = parser.parse_args().run
    for path, text in ({"scenario-keys.md": keys.page()} | api.pages()).items():
        (REFERENCE / path).write_text(text, "utf-8", newline="\n")
    if pages is not None:
        for page in pages or [page for page in PAGES if running.shows_results(page.read_text("utf-8"))]:
            print(f"Running {page}", flush=True)
            refresh(page)


if __name__ == "__main__":
    main()
