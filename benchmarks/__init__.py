"""What `make bench` runs. It shares its loads, ground and motions with the tests."""

import sys
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parent.parent / each) for each in ("test", "test/ros")]
