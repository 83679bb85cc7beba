"""The command that computes ξ for the pairs of columns in a data file."""

import itertools
from pathlib import Path


def pairwise(file: Path) -> None:
    """Compute xi for every pair of columns in a CSV file."""
    import pandas as pd

    import xicalc

    table = pd.read_csv(file).select_dtypes("number")
    for x, y in itertools.permutations(table, 2):
        print(repr(x), repr(y), xicalc.xi(table[x], table[y], ties="average", nan_policy="omit"))
