"""Rows of a CSV file, as spreadsheets and loggers save them."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager

from zmp_planner.errors import InputError

DELIMITERS = ",;\t|"


def rows_of(text: str, delimiter: str) -> Iterator[tuple[int, dict[int, str]]]:
    """Each row that is not empty: its line's number, and its cells by column."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(row := [cell.strip() for cell in cells]):
            yield reader.line_num, dict(enumerate(row))


@contextmanager
def blamed(where: str) -> Iterator[None]:
    """Raise what goes wrong in the block as an `InputError` that begins with `where`."""
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{where}: {error}") from error
