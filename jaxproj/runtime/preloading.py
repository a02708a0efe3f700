"""Loading the programs that a command used the last time, on a spare core, while it imports and reads its files."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from jaxproj.runtime import cache
from jaxproj.runtime.executable import Loaded

_MOST_PROGRAMS = 24  # each takes memory mappings, whether it is then used or not


class Preloading:
    """It only guesses what will be asked for. A program is still handed over under its own key alone."""

    def __init__(self, folder: Path, job: str) -> None:
        """`job` is the key of the list of programs. It must change with the machine and the code, as theirs do."""
        self.folder, self.job, self.loader = folder, job, ThreadPoolExecutor(1)
        self.listed = (cache.read_entry(folder, job) or b"").decode().split()
        self.loads = {key: self.loader.submit(self._load, key) for key in self.listed}
        self.asked: dict[str, None] = {}

    def take(self, key: str) -> Future[Loaded] | None:
        """The loading of a program, if that has begun. The key is listed for the next time."""
        self.asked[key] = None
        load = self.loads.pop(key, None)
        return None if load is None or load.cancel() else load

    def stop(self) -> None:
        """Begin no more."""
        self.loader.shutdown(wait=False, cancel_futures=True)

    def save(self) -> None:
        """List the first programs that were asked for."""
        if (keys := list(self.asked)[:_MOST_PROGRAMS]) != self.listed:
            cache.write_entry(self.folder, self.job, " ".join(keys).encode())

    def _load(self, key: str) -> Loaded:
        return Loaded.from_bytes(cache.read_entry(self.folder, key) or b"")
