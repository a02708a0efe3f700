"""Problems of single members, each told once for all the members that have it."""

from collections import defaultdict

from jaxproj.assessment.grid import listed_members
from jaxproj.assessment.member import Member
from jaxproj.errors import warn


class Remarks:
    """The problems that a job has met so far."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, member: Member, problem: str) -> None:
        self._names[problem][member.name] = None

    def add_solves(self, member: Member, *, fell_short: bool, failed: bool) -> None:
        """Note what went wrong in a member's projected years."""
        if fell_short:
            self.add(member, "In some years the stock could not supply a catch, and was fished as hard as is allowed")
        if failed:
            self.add(member, "In some years the F that takes a catch, or the reference point of a ratio, was not found")

    def warn(self) -> None:
        for problem, names in self._names.items():
            warn(f"{problem}: {listed_members(list(names))}")
