"""The load while a job waits at a pick or a place: it is either the old one or the new one."""

from collections.abc import Callable
from dataclasses import replace

from zmp_planner.execution.supervisor.link import Link
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload


class LoadChange:
    """Keeps the load's owner told of both payloads, and takes up what is weighed meanwhile.

    Args:
        link: Leads to the owner.
        after: Gives the payload after the step, from the one before it.
        takes: Whether the step takes a load. Otherwise it lets one go.
    """

    def __init__(self, link: Link, after: Callable[[Payload], Payload], *, takes: bool) -> None:
        self._link, self._after, self._takes = link, after, takes
        self._told = found = link.load()
        # An earlier wait may have left the load in doubt.
        self._old = (min if takes else max)(found.cases, key=lambda each: each.heaviest)
        self._new = after(self._old)
        weighed = found.payload
        if takes and found.alternative is not None and weighed.heaviest > self._new.heaviest:
            lightest = min(case.mass for each in (weighed, self._new) for case in each.cases())
            self._new = replace(weighed, mass_range=(lightest, weighed.heaviest))

    @property
    def both(self) -> Load:
        """The two payloads. The one that was last said to be held comes first."""
        if self._told.payload == self._new:
            return Load(self._new, self._old)
        return Load(self._old, self._new)

    @property
    def new(self) -> Payload:
        """What the machine holds once the job proceeds."""
        return self._new

    def keep_up(self) -> None:
        """Take up any payload that has been set, and see that the owner has both."""
        if (found := self._link.load()) != self._told:
            self._take_up(found.payload)
            self._told = found
        if (both := self.both) != found:
            self._link.set_load(both)
            # In the owner's own form, which must not seem to be news.
            self._told = told = self._link.load()
            if told.alternative is not None:
                is_new = both.payload is self._new
                self._old, self._new = told.cases[::-1] if is_new else told.cases

    def complete(self) -> Payload:
        """The load has been taken or let go. Returns the payload that was held before."""
        self.keep_up()
        self._link.set_load(Load(self._new))
        return self._old

    def _take_up(self, stated: Payload) -> None:
        if stated == self._old:
            return
        if self._takes:
            # A scale that still shows nothing has not weighed the load.
            self._new = stated if stated.has_mass else self._new
        elif stated.has_mass:
            self._old, self._new = stated, self._after(stated)
        elif stated.bunk_mass > self._old.bunk_mass:
            self._new = stated
