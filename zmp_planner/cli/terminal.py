"""What the commands print."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REFRESH = 0.2


def printable(text: str) -> str:
    """Users' text stays text: a control character in it must not reach the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    print(printable(text))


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
