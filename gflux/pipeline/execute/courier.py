"""How jobs reach a store's files: directly, or through the client where they cannot."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from gflux.errors import RunError
from gflux.pipeline.execute.workers import Job
from gflux.pipeline.store.files import Files, Memory

Content = dict[str, bytes]  # files by their keys


@dataclass(frozen=True)
class Courier:
    """With the key of a `claim`, workers write `files` themselves, as long as that claim stands.

    Without one, as for files in memory, the client reads and writes for them.
    """

    files: Files
    claim: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Courier, (self.files if self.claim else Memory(), self.claim)

    def deliver(self, content: Content) -> Content:
        """In a job: write the files if it can. The rest it returns, for `receive`."""
        if self.claim is None:
            return content
        if self.files.read(self.claim) is None:
            raise RunError(
                f"the worker cannot see the store {self.files}, or the run no longer holds it"
            )
        self.receive(content)
        return {}

    def receive(self, content: Content) -> None:
        """Write the files, and empty `content` on the way to free their memory."""
        while content:
            self.files.write(*content.popitem())

    def reading(self, key: str) -> Job:
        """A job that gives a file's content, or None if there is no such file."""
        if self.claim is None:
            return Job.holding(self.files.read(key))
        return Job(partial(self.files.read, key))
