"""The ways to plan a drive. Each is a search, and a last step in shaping what that finds."""

from collections.abc import Callable
from dataclasses import dataclass

from zmp_planner.drive.paper.refine import refined
from zmp_planner.drive.paper.rrt import search_by_rrt
from zmp_planner.drive.search.arcs import Path
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.search.hybrid_a_star import NoPath, search_by_hybrid_a_star
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.errors import InputError, require_type, unknown_name
from zmp_planner.motion.primitives import Drive
from zmp_planner.stability.loaded_machine import LoadedMachine

Search = Callable[[Traversability, EndStates, EndStates], Path | NoPath]


@dataclass(frozen=True)
class Method:
    """How a path is found between two ends, and how each smooth drive along it is improved."""

    search: Search
    improve: Callable[[Traversability, Drive], Drive]


HYBRID_A_STAR = Method(search_by_hybrid_a_star, lambda _, drive: drive)
_METHODS = {"hybrid_a_star": HYBRID_A_STAR, "paper": Method(search_by_rrt, refined)}


def require_method(name: str) -> None:
    """Raise `InputError` unless a request may have that `method`."""
    require_type("method", name, str)
    if name not in (names := ["auto", *_METHODS]):
        raise unknown_name("method", name, names)


def method_for(name: str, loaded: LoadedMachine) -> Method:
    """That with the `name`. For `auto`, it is the paper's for the paper's base and ground."""
    if name == "auto":
        name = "paper" if loaded.steering.is_the_papers else "hybrid_a_star"
    if name == "paper" and not loaded.steering.turns_on_the_spot:
        raise InputError("the method `paper` turns on the spot, and this machine steers")
    return _METHODS[name]
