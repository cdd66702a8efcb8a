"""Whether a map's cells are small enough to show a machine the ground."""

import numpy as np

from zmp_planner.errors import Refusal, Status
from zmp_planner.world.terrain.surfaces import GriddedTerrain, Terrain

# In machine lengths. A cell longer than half a machine hides whatever it could rock on.
_COARSE, _USELESS = 0.5, 4.0


def warnings_about(terrain: Terrain, length: float) -> list[str]:
    """What makes a map doubtful for a machine of that `length` (m)."""
    warnings = list(terrain.warnings)
    if isinstance(terrain, GriddedTerrain) and (cell := terrain.cell_size.max()) > _COARSE * length:
        warnings.append(
            f"the map's cells of {cell:.3g} m are too coarse, and cannot show the ground under a "
            f"machine of {length:.2g} m; it needs {_COARSE * length:.2g} m or less"
        )
    return warnings


def require_fit(terrain: Terrain, length: float) -> None:
    """Raise a `Refusal` if the map is far too coarse for a machine of that `length` (m).

    A map that is one plane was drawn and not measured, so it may be coarse.
    """
    if isinstance(terrain, GriddedTerrain) and terrain.cell_size.max() > _USELESS * length:
        heights = terrain.cells(terrain.extent, most=200).heights
        if any((np.abs(np.diff(heights, 2, axis=axis)) > 1e-3).any() for axis in (0, 1)):
            raise Refusal(Status.NO_MAP, "the map cannot carry a plan")
