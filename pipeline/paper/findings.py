"""The verdicts and the main findings in words, for the report, the terminal and claims.csv."""

import collections
import textwrap

import pandas as pd

from pipeline.formats.digits import with_error
from pipeline.formats.table import Table, columns_of
from pipeline.paper import calibrated_interval, quantities, terms
from pipeline.paper.verdicts import Experiments, Finding, Verdict
from pipeline.plots.canvas import cell_name

#: The headline about the calibrated interval is for samples of at least this size.
_SMALLEST_N = 50


def headlines(findings: list[Finding], experiments: Experiments) -> dict[str, str]:
    """Each heading with its text. Every number comes from the stores."""
    return {
        "The paper's claims": count_verdicts(findings),
        "The paper's interval": _worst_of_listing_1(experiments),
        "Past the paper": _calibrated(experiments["calibrated"].rows),
    }


def count_verdicts(findings: list[Finding]) -> str:
    counts = collections.Counter(finding.verdict for finding in findings)
    words = {
        Verdict.HOLDS: ("holds", "hold"),
        Verdict.EXCEPT: ("holds with exceptions", "hold with exceptions"),
        Verdict.NOT_AS_STATED: ("does not hold as stated", "do not hold as stated"),
        Verdict.FAILS: ("does not hold", "do not hold"),
        Verdict.UNDECIDED: ("needs more replications", "need more replications"),
    }
    *most, last = (f"{counts[v]} {words[v][counts[v] > 1]}" for v in Verdict if counts[v])
    return f"Of {len(findings)} claims, {', '.join(most)}{' and ' if most else ''}{last}."


def _worst_of_listing_1(experiments: Experiments) -> str:
    cells = quantities.coverage(experiments, quantities.LISTING_1)
    worst = cells.loc[cells["value"].idxmin()]
    return (
        f"Listing 1 is {terms.INTERVALS['Listing 1']}. At a nominal level of {quantities.LEVEL}, "
        f"its lowest coverage is {with_error(worst['value'], worst['error'])} "
        f"({cell_name(worst)})."
    )


def _calibrated(rows: pd.DataFrame) -> str:
    coverage = rows[rows["n"] >= _SMALLEST_N].groupby("interval")["coverage"]
    ranges = {name: f"{values.min():.2f} to {values.max():.2f}" for name, values in coverage}
    settings = calibrated_interval.count_settings(rows)
    return (
        f"Over {settings} models and noise levels with n ≥ {_SMALLEST_N}, our "
        f"calibrated 90% interval has a coverage of {ranges['calibrated']}. Dette and Kroll's "
        f"normal interval has {ranges['normal']}, and Listing 1 has {ranges['m_out_of_n']}."
    )


def explanation(finding: Finding) -> str:
    return terms.explain(f"{finding.claim.text} {finding.claim.test}")


def claims_table(findings: list[Finding]) -> Table:
    """The measured range starts with a word, so that a spreadsheet takes it as text."""
    rows = [
        {
            "section": finding.claim.section,
            "claim": finding.claim.text,
            "test": finding.claim.test,
            "cells": finding.tally,
            "measured": f"{'from ' if len(finding.extremes) > 1 else ''}{finding.measured}",
            "verdict": finding.verdict,
            "against": "; ".join(finding.against),
            "cells_for": finding.cells_for,
            "cells_against": len(finding.against),
            "cells_open": finding.cells_open,
            "terms": explanation(finding),
        }
        for finding in findings
    ]
    return Table(columns_of(pd.DataFrame(rows), {}))


def as_text(findings: list[Finding], width: int) -> str:
    key = [terms.name_models(list(terms.MODELS)), terms.explain(" ".join(terms.INTERVALS))]
    lines = [*textwrap.wrap(" ".join(key), width), ""]
    indent = " " * 6
    for finding in findings:
        claim = f"{finding.claim.section:<5} {finding.claim.text}"
        result = (
            f"{finding.verdict.heading.upper()}. {finding.tally_in_words} "
            f"Measured: {finding.measured}"
        )
        lines += textwrap.wrap(claim, width, subsequent_indent=indent)
        lines += textwrap.wrap(result, width, initial_indent=indent, subsequent_indent=indent)
    return "\n".join([*lines, "", *textwrap.wrap(count_verdicts(findings), width)]) + "\n"
