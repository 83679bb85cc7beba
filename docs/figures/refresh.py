"""Bring the figures and the two tables of results in docs/paper.md up to date.

Run it on the output folder of a full-size ``xicalc paper``:

    python docs/figures/refresh.py paper

Then read the page's findings against the new tables, since they are written by hand.
"""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd

import pipeline
from pipeline.paper import calibrated_interval
from pipeline.paper.verdicts import Verdict

HERE = Path(__file__).parent
FIGURES = {
    "1-bias": "bias",
    "2-mse": "mse",
    "3-bootstrap": "bootstrap",
    "4-variance": "variance",
    "6-normal": "coverage",
    "8-goetze": "goetze",
    "9-calibrated": "calibrated",
}


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    texts = ([text.strip().replace("|", r"\|") for text in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in texts)


def claims_table(claims: pd.DataFrame) -> str:
    rows = []
    for claim in claims.itertuples():
        verdict = Verdict(claim.verdict).heading
        verdict = f"**{verdict}**" if verdict.startswith("does not") else verdict
        measured = claim.measured.removeprefix("from ")
        cells = f"{claim.cells_for}/{claim.cells_against}/{claim.cells_open}"
        rows.append([claim.section, claim.claim, claim.test, measured, cells, verdict])
    return markdown(["§", "Claim", "Test", "Measured", "Cells", "Verdict"], rows)


def calibrated_table(store: Path) -> str:
    table = calibrated_interval.table(pipeline.summary_table(store))
    rows = zip(*(column.cells for column in table.columns), strict=True)
    return markdown([column.name for column in table.columns], list(map(list, rows)))


def replace_table(name: str, table: str) -> None:
    page = HERE.parent / "paper.md"
    text = page.read_text(encoding="utf-8")
    text = re.sub(rf"(?<=<!-- {name} -->\n\n)(\|.*\n)+", lambda _: table, text)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for source, target in FIGURES.items():
        shutil.copyfile(folder / "figures" / f"{source}.png", HERE / f"{target}.png")
    replace_table("claims", claims_table(pd.read_csv(folder / "claims.csv", dtype=str)))
    replace_table("calibrated", calibrated_table(folder / "calibrated.zarr"))
