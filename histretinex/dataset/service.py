"""What runs in a worker process: a `Worker` that takes its orders over a line."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from histretinex.dataset.budget import Budget
from histretinex.dataset.child import Line
from histretinex.dataset.job import Job, Outcome
from histretinex.dataset.processor import Processor
from histretinex.dataset.request import Setup
from histretinex.dataset.worker import Worker
from histretinex.io import Picture


class Terms(NamedTuple):
    """What a process is told first. `size`, `threads` and `workers` are as for `Processor`.

    It does `at_once` jobs at a time, and may hold `pixels` without asking.
    """

    setup: Setup
    size: int
    threads: int
    workers: int
    at_once: int
    pixels: int


def serve(line: Line) -> None:
    """Answer each order with "result" or "error". Before that may come messages of other kinds."""
    sending = threading.Lock()

    def tell(*message: object) -> None:
        with sending:
            line.send(*message)

    logging.disable()  # what decoders say of a sloppy file does not name it
    warnings.filterwarnings("ignore", module=r"PIL\.")
    warnings.showwarning = lambda message, *_, **__: tell("warning", message)
    service = _Service(line, tell)
    while True:
        order, argument = line.receive()
        try:
            tell("result", getattr(service, order)(argument))
        except Exception as error:
            tell("error", error)


class _Service:
    """Its public methods are the orders."""

    def __init__(self, line: Line, tell: Callable[..., None]) -> None:
        self._line, self._tell = line, tell

    def start(self, terms: Terms) -> None:
        with warnings.catch_warnings(action="ignore"):  # the run has warned of a fallback already
            processor = Processor(terms.setup, terms.size, terms.threads, terms.workers)
        budget = Budget(terms.pixels)
        self._terms = terms
        self._worker = Worker(
            terms.setup,
            processor,
            terms.threads,
            self._asking if terms.at_once == 1 else budget.share,
            lambda *progress: self._tell("frame", *progress),
        )

    def do(self, jobs: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        return list(map(tuple, self._until_failure(list(map(Job._make, jobs)))))

    def read(self, job: Job) -> Picture:
        return self._worker.read(job)

    def _until_failure(self, jobs: list[Job]) -> list[Outcome]:
        """Stop after a job that fails, so that each job before the current one has left a file."""
        if self._terms.at_once > 1:
            return self._worker.do_all(jobs, self._terms.at_once)
        outcomes = []
        for job in jobs:
            outcomes.append(self._worker.do(job))
            if outcomes[-1].status == "failed":
                break
        return outcomes

    @contextmanager
    def _asking(self) -> Iterator[Callable[[int], None]]:
        def reserve(pixels: int) -> None:
            if pixels > self._terms.pixels:
                self._tell("reserve", pixels)
                self._line.receive()

        yield reserve
