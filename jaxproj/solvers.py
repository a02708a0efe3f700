"""Root finders, to use directly or to swap in behind a reference point."""

from jaxproj.numerics.roots import Bisection, Newton, Root, RootFinder, Search, find_root

__all__ = ["Bisection", "Newton", "Root", "RootFinder", "Search", "find_root"]
