"""The table of `xicalc pairwise`."""

import pandas as pd

from pipeline.formats.table import Table, columns_of

_NUMBER_FORMATS = {"n": ",", "pvalue": ".2g", "qvalue": ".2g"}


def pairs_table(pairs: pd.DataFrame) -> Table:
    formats = {name: _NUMBER_FORMATS.get(name, "z.3f") for name in pairs.columns.drop(["x", "y"])}
    return Table(columns_of(pairs, formats))
