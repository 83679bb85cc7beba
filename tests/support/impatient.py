"""The command, but sooner done waiting for a worker that is silent, or for a job's next try."""

from unittest import mock

from pipeline.cli import main

SECONDS = {
    "pipeline.sweep.scheduling.sick_workers.SILENT_SECONDS": 3.0,
    "pipeline.clusters.launchers.upkeep._NANNY_SECONDS": 3.0,
    "pipeline.clusters.launchers.upkeep._LONGEST_RETRY_SECONDS": 2.0,
}


def shorten_waits():
    for name, seconds in SECONDS.items():
        mock.patch(name, seconds).start()


if __name__ == "__main__":
    shorten_waits()
    main()
