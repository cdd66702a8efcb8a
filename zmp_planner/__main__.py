"""`python -m zmp_planner` is the same as `zmp-planner`."""

import sys

from zmp_planner.cli.main import main

sys.exit(main())
