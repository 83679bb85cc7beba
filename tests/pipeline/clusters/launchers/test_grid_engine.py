"""A private Grid Engine of one node, in a network namespace."""

import pytest
from daemons import start_grid_engine
from hosts import Network

import pipeline

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def queue(services):
    return start_grid_engine(services, Network(services, ["node"]).hosts["node"])


def test_the_array_template_computes_a_study_on_the_cores_that_it_was_given(lab, queue):
    script = lab.array_script("sge-array", parts=2)
    lab.hold("at once")
    queue("qsub", script, cwd=lab.folder)
    for worker in lab.held(queue.daemons[-1], 2):
        assert lab.workers_of(lab.client_of(worker)) == [worker]  # the node has two cores
    lab.release()
    lab.wait_for(lambda: not queue("qstat"), "an empty queue")
    assert [pipeline.status(path)["complete"] for path in lab.parts()] == [True] * 2
    lab.assert_same_as_local(lab.merged())


def test_a_cluster_of_kind_pbs_is_refused(lab, queue):
    lab.need_module("dask_jobqueue")
    file = lab.cluster_file(kind="pbs", options={"cores": 1, "memory": "1GB"})
    output = lab.run("--cluster", file, prefix=queue.prefix, env=queue.env).ends(2)
    assert "Grid Engine, not PBS" in output
    assert "--part K/N" in output
    assert not lab.store.exists()
    assert not queue("qstat")
