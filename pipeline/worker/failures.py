"""Call users' code, and note what it raises and warns of in each replication."""

import contextlib
import itertools
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from pipeline.store.problems import ERROR, MOST_CHARACTERS, WARNING
from pipeline.worker.isolation import current_call
from pipeline.worker.isolation.current_call import Call
from pipeline.worker.versions import SOURCE_FOLDERS

_OUR_FOLDERS = tuple(str(folder) for folder in SOURCE_FOLDERS)


class OutOfRangeError(ValueError):
    """A user's test gave something that is no p-value. That is bad input, and never recorded."""


@dataclass(frozen=True)
class Failure:
    """An exception in a user's code, in a form that travels without that code."""

    entry: str
    replication: int | None
    frames: list[tuple[str, int | None, str, None]]
    error: str
    is_bad_input: bool
    #: Whether it stands for a crash or a time-out.
    ended_process: bool = False

    @classmethod
    def of(
        cls, entry: str, replication: int | None, error: BaseException, ended_process: bool = False
    ) -> Self:
        frames = [
            (frame.filename, frame.lineno, frame.name, None)
            for frame in traceback.extract_tb(error.__traceback__)
            if not frame.filename.startswith(_OUR_FOLDERS)
        ]
        is_bad_input = isinstance(error, OutOfRangeError)
        text = str(error) if is_bad_input else "".join(traceback.format_exception_only(error))
        return cls(entry, replication, frames, text, is_bad_input, ended_process)

    def traceback(self) -> str:
        """With source lines where this machine has the files."""
        lines = traceback.StackSummary.from_list(self.frames).format()  # type: ignore[arg-type]
        header = ["Traceback (most recent call last):\n"] if lines else []
        return "".join([*header, *lines, self.error]).rstrip()

    def explain(self, cell: str) -> str:
        where = f"{cell}, replication {self.replication}"
        return f"the {self.entry} failed at {where}:\n{self.traceback()}"


class Event(NamedTuple):
    """One error or warning."""

    replication: int
    #: The position of the method in the list that was computed. None for the model.
    method: int | None
    severity: str
    entry: str
    message: str


class Guard:
    """Collects the events of one stretch of computing.

    `on_error` is "stop" or "record", as in a study, or "raise" to let everything through. The
    `fatal` calls have crashed or hung before. They are not made, and count as the given errors.
    """

    def __init__(
        self, on_error: str, wanted: range, fatal: Mapping[Call, Exception] | None = None
    ) -> None:
        self.on_error, self.wanted = on_error, wanted
        self.events: list[Event] = []
        #: The earliest failure among the wanted replications that is not to be recorded.
        self.failure: Failure | None = None
        #: The method that is being computed, for the events.
        self.method: int | None = None
        self._fatal = fatal or {}
        self._warnings: list[str] = []

    @property
    def stop(self) -> int:
        """The replications before this one are good."""
        return self.wanted.stop if self.failure is None else self.failure.replication or 0

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Collect warnings. That changes the whole process, so it is for a child."""
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ResourceWarning)  # it comes when memory is collected
            warnings.showwarning = lambda warning, *_, **__: self._warnings.append(
                _message(warning)
            )
            yield

    def each(
        self,
        entry: str,
        replications: Sequence[int],
        action: Callable[[int, Any], None],
        arguments: Iterable[Any],
        skip_after_failure: bool = True,
    ) -> list[int]:
        """Call ``action(row, argument)`` for each replication, and return the rows that worked.

        Rows that are not wanted, or that follow a failure, are skipped if `skip_after_failure`.
        """
        first, limit = self.wanted.start, self.stop
        if not skip_after_failure:
            first, limit = replications[0], replications[-1] + 1
        fatal = {
            call.replication: error
            for call, error in self._fatal.items()
            if call.is_alone and call.method == self.method
        }
        worked, caught = [], self._warnings
        caught.clear()
        with current_call.beginning_with(Call(entry, self.method, replications[0], True)) as notes:
            for row, replication, argument in zip(itertools.count(), replications, arguments):
                if not first <= replication < limit:
                    continue
                notes.replication = replication
                try:
                    if replication in fatal:
                        raise fatal[replication]
                    action(row, argument)
                    worked.append(row)
                except (Exception, SystemExit) as error:
                    if self.on_error == "raise" and replication in self.wanted:
                        raise
                    self._note_error(entry, replication, error, replication in fatal)
                    if skip_after_failure:
                        limit = self.stop
                if caught:
                    self._note_warnings(entry, [replication])
        return worked

    def together(self, entry: str, replications: Sequence[int], action: Callable[[], None]) -> bool:
        """Call `action` once for all replications, and return whether it worked.

        An exception is not noted, since the calls for single replications will raise it again. A
        crash or a time-out may be due to the size of the group alone, so it leaves a warning.
        """
        self._warnings.clear()
        call = Call(entry, self.method, replications[0], False)
        if error := self._fatal.get(call):
            self._warnings.append(f"A group was computed one by one after {_message(error)}")
        else:
            try:
                with current_call.beginning_with(call):
                    action()
            except (Exception, SystemExit):
                return False
        if self._warnings:
            self._note_warnings(entry, replications)
        return error is None

    def _note_error(
        self, entry: str, replication: int, error: BaseException, ended_process: bool
    ) -> None:
        if self.on_error == "record" and not isinstance(error, OutOfRangeError):
            self.events.append(Event(replication, self.method, ERROR, entry, _message(error)))
        elif self.wanted.start <= replication < self.stop:
            self.failure = Failure.of(entry, replication, error, ended_process)

    def _note_warnings(self, entry: str, replications: Iterable[int]) -> None:
        messages = dict.fromkeys(self._warnings)
        self.events += (
            Event(replication, self.method, WARNING, entry, message)
            for replication in replications
            for message in messages
        )
        self._warnings.clear()


def one_call(entry: str, function: Callable[[], Any]) -> Any:
    """What the function returns, or the `Failure` for what it raises. Warnings are dropped."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            current_call.beginning_with(Call(entry, None, 0, False)),
        ):
            return function()
    except (Exception, SystemExit) as error:
        return Failure.of(entry, None, error)


def _message(problem: BaseException) -> str:
    try:
        text = " ".join(str(problem)[: 4 * MOST_CHARACTERS].split())
    except Exception:
        text = ""
    text = f"{type(problem).__name__}: {text}".removesuffix(": ")
    return text if len(text) <= MOST_CHARACTERS else f"{text[: MOST_CHARACTERS - 1]}…"
