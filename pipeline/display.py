"""Messages and progress on standard error: a bar in a terminal, plain lines in a log."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import rich.console
import rich.progress

from pipeline.text import plural, printable

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE_SECONDS = 60.0


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._bar: rich.progress.Progress | None = None
        self._done = self._total = 0
        self._workers: int | None = None
        self._seconds_left: float | None = None
        self._total_is_known = True
        self._activity: str | None = None
        self._started = self._next_line = self._next_reminder = 0.0

    def say(self, message: str) -> None:
        if not self._quiet:
            with contextlib.suppress(OSError):  # a full disk or closed pipe must not stop the run
                print(printable(message), file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def progress(self, total: int, total_is_known: bool = True) -> Iterator[None]:
        """Show progress towards `total` results. If that is only a guess, no time left is shown."""
        self._total_is_known, self._activity = total_is_known, None
        self._done, self._total, self._workers, self._seconds_left = 0, total, None, None
        self._started = time.monotonic()
        self._next_line = self._started + _FIRST_LINE_SECONDS
        if self._quiet or not sys.stderr.isatty():
            yield
            return
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(),
            rich.progress.TextColumn("{task.description}"),
            console=rich.console.Console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._bar.add_task("", total=total or 1)
        try:
            with self._bar:
                yield
                self._seconds_left = self._activity = None
                self._total = self._total if total_is_known else self._done
                self._show()
        finally:
            self._bar = None

    def advance(self, results: int) -> None:
        self._done += results
        self._show()

    def expect(self, seconds_left: float | None) -> None:
        self._seconds_left = seconds_left if self._total_is_known else None
        self._show()

    def expect_results(self, still_to_come: int) -> None:
        self._total = self._done + still_to_come

    def activity(self, words: str | None) -> None:
        """What is holding the work up, which is shown in place of the time left."""
        self._activity = words

    def workers(self, count: int) -> None:
        now = time.monotonic()
        if count == 0 and (self._workers != 0 or now >= self._next_reminder):
            self.say("Waiting for workers: none is connected. They may be in a queue or starting.")
            self._next_reminder = now + _LONGEST_SILENCE_SECONDS
        self._workers = count

    def _show(self) -> None:
        now = time.monotonic()
        if self._bar:
            shown: Any = {"completed": self._done, "total": self._total or 1}
            self._bar.update(self._bar.task_ids[0], description=self._line(), **shown)
        elif now >= self._next_line and self._workers != 0:
            self.say(self._line())
            pause = min(max((now - self._started) / 2, 2.0), _LONGEST_SILENCE_SECONDS)
            self._next_line = now + pause

    def _line(self) -> str:
        percent = 100 * self._done // self._total if self._total else 100
        parts = [f"{percent}% done in {_duration(time.monotonic() - self._started)}"]
        if self._activity:
            parts.append(self._activity)
        elif self._seconds_left is not None:
            parts.append(f"about {_duration(self._seconds_left)} left")
        if self._workers is not None:
            parts.append(plural(self._workers, "worker"))
        return ", ".join(parts)


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def duration_in_words(seconds: float) -> str:
    for unit, size, most in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 72)):
        if seconds / size < most - 0.5:
            return f"{max(seconds / size, 0.01):.2g} {unit}"
    return f"{seconds / 86_400:,.0f} days"


def size_in_words(size: float, round_up: bool = False) -> str:
    if round_up and size >= 1000:
        step = 10 ** (math.floor(math.log10(size)) - 2)
        size = math.ceil(size / step) * step
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
