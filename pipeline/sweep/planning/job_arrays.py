"""Split a study into parts of about equal cost, for the tasks of a job array.

Cells are dealt to the parts like cards, the costliest first. A cell that is costly beside a whole
part is first cut into ranges of replications. So a poor guess at the cost does little harm, and
a study of many cheap cells makes no more files than one run would.
"""

import dataclasses
import heapq
import math
import re
from typing import Any

from pipeline.errors import InputError
from pipeline.store.manifest import Manifest
from pipeline.store.progress import Cell, Span
from pipeline.sweep.planning.cost_guess import guess_seconds
from xicalc import checks

#: K and N, where K counts from 1.
Part = tuple[int, int]

MOST_PARTS = 100_000
#: A cell is cut until each piece costs no more than a part divided by this number.
_PIECES_IN_A_PART = 100


def checked(given: Any) -> Part | None:
    """A part from a pair of numbers, or from text such as "3/16"."""
    if given is None:
        return None
    text = (
        re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given) if isinstance(given, str) else None
    )
    try:
        number, count = map(int, text.groups()) if text else given
        count = checks.count("N", count, 1, MOST_PARTS)
        return checks.count("K", number, 1, count), count
    except (TypeError, ValueError):
        raise InputError(
            f"a part is K/N, such as 3/16, or (K, N) in Python. K counts from 1 to N, and N is at "
            f"most {MOST_PARTS:,}. It cannot be {given!r:.100}"
        ) from None


def restricted(manifest: Manifest, part: Part) -> Manifest:
    """The manifest with only one part of its study asked for."""
    request, shares = manifest.request, shares_of(manifest, part)
    checkpoints = {cell: at for cell, at in request.checkpoints.items() if cell in shares}
    request = dataclasses.replace(request, part=part, shares=shares, checkpoints=checkpoints)
    return dataclasses.replace(manifest, request=request)


def shares_of(manifest: Manifest, part: Part) -> dict[Cell, tuple[int, int]]:
    """The cells of a part, with the start and the stop of its replications in each.

    With a precision a cell stays whole, since where it stops depends on all its replications.
    """
    (number, count), request = part, manifest.request
    costs = {
        cell: guess_seconds(manifest, Span(cell, request.methods, 0, 1))
        for cell in manifest.requested_cells()
    }
    largest_piece = math.fsum(costs.values()) / count / _PIECES_IN_A_PART
    most_pieces = 1 if request.precision else min(count, request.replications)
    loads, shares = [(0.0, index) for index in range(1, count + 1)], {}
    for cell in sorted(costs, key=lambda cell: -costs[cell]):
        pieces = min(math.ceil(costs[cell] / largest_piece), most_pieces)
        for piece, (load, index) in enumerate([heapq.heappop(loads) for _ in range(pieces)]):
            start, stop = (request.replications * k // pieces for k in (piece, piece + 1))
            heapq.heappush(loads, (load + costs[cell] * (stop - start), index))
            if index == number:
                shares[cell] = start, stop
    return shares
