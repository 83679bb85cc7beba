"""What a run says before it starts."""

from collections.abc import Iterator

from pipeline.display import size_in_words
from pipeline.schema import KINDS
from pipeline.store import disk_usage
from pipeline.store.files import Files
from pipeline.study.labels import pairing_in_words
from pipeline.study.spec import Study
from pipeline.sweep.planning.plan import Plan
from pipeline.text import plural
from pipeline.worker import versions
from xicalc.batch import has_compiled


def before(study: Study, planned: Plan, files: Files) -> Iterator[str]:
    manifest, request = planned.manifest, planned.manifest.request
    if not planned.has_work:
        return
    size = disk_usage.estimate(files, manifest, planned.spans_up_to_the_cap()).bytes
    methods = [plural(len(study.entries(kind)), kind) for kind in KINDS if study.entries(kind)]
    listed = " and ".join(filter(None, [", ".join(methods[:-1]), methods[-1]]))
    replications = plural(study.replications, "replication")
    if study.precision:
        replications, share = f"up to {replications}", "until each cell is precise enough"
    else:
        ranges = map(request.range_of, manifest.requested_cells())
        total = max(sum(stop - start for start, stop in ranges) * len(request.methods), 1)
        percent = 1000 * planned.results // total / 10
        share = "all of it" if planned.results == total else f"{percent}% of it"
    part = " of part {}/{}".format(*request.part) if request.part else ""
    yield (
        f"{plural(study.cells, 'cell')} × {replications}, {listed}. "
        f"To compute{part}: {share}, on up to {size_in_words(size, round_up=True)} of disk."
    )
    yield from pairing_in_words(study.intervals, study.estimators)
    if not has_compiled("estimate.estimates"):
        yield "The first run on a machine starts slowly, since it compiles the kernels."
    free = files.free_bytes()
    if free is not None and free < size:
        yield f"Only {size_in_words(free)} are free. If the disk fills, the run can resume."
    used = {run["versions"]["numpy"].rpartition(".")[0] for run in manifest.runs}
    used -= {versions.versions()["numpy"].rpartition(".")[0]}
    if used and any(entry.code for entry in manifest.all_entries):
        yield (
            f"Earlier runs used NumPy {', '.join(sorted(used))}. Your own code may draw other "
            "numbers from this NumPy: as valid, but not those of an undisturbed run."
        )
