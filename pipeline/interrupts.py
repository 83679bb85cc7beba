"""Make signals that ask a process to stop unwind the stack, so that clean-up runs."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Stopped(BaseException):
    """A signal has asked the process to stop. Typer would swallow a KeyboardInterrupt."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal.Signals(signal_number).name)
        self.signal_number = signal_number


@contextlib.contextmanager
def raising(for_command: bool = False) -> Iterator[None]:
    """Raise `Stopped` on SIGTERM and SIGHUP, unless the program has set them otherwise.

    The command also takes SIGINT, and ignores further signals while it cleans up.
    """

    def stop(number: int, _: FrameType | None) -> None:
        for other in before if for_command else ():
            signal.signal(other, lambda *_: None)
        raise Stopped(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    numbers += [signal.SIGINT] if for_command else []
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in numbers if is_main}
    for number in before:
        signal.signal(number, stop)
    try:
        yield
    except Stopped as stopped:
        if for_command or stopped.signal_number not in before:
            raise
        raise SystemExit(128 + stopped.signal_number) from None  # as the signal would have
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is stop:
                signal.signal(number, handler)


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """Block Ctrl-C in the threads and processes that start here, so that only the client acts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    import multiprocessing.resource_tracker

    multiprocessing.resource_tracker.ensure_running()  # starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
