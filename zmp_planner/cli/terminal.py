"""What the commands print."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from zmp_planner.io.files import printable

_REFRESH = 0.2


def say(text: str) -> None:
    """If it cannot be printed any more, the work goes on and the exit status still counts."""
    try:
        print(printable(text), flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """On a terminal, long work shows its stage and the time so far."""
    stage, done, began = ["working"], threading.Event(), time.monotonic()

    def refresh() -> None:
        while not done.wait(_REFRESH):
            print(
                f"\r\033[K{stage[0]} ({time.monotonic() - began:.1f} s)",
                end="",
                file=sys.stderr,
                flush=True,
            )
        print("\r\033[K", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=refresh)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield lambda name: stage.__setitem__(0, name)
    finally:
        done.set()
        if thread.is_alive():
            thread.join()
