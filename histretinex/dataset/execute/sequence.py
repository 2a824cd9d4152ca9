"""Enhance pictures in the coordinator, in order, while workers decode them.

That serves frames that share state, and a backend that was registered in this process alone.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from histretinex.dataset.execute.executors import Executor
from histretinex.dataset.execute.runner import run_batches
from histretinex.dataset.execute.worker import Decoded, Worker
from histretinex.dataset.task import Outcome, Task
from histretinex.io import working
from histretinex.io.picture import Frame, Pixels


def enhance_in_coordinator(
    tasks: Iterable[Task],
    decoders: Executor,
    threads: Executor,
    window: int,
    fail: Callable[[Outcome], None],
) -> Iterator[tuple[list[Task], list[Outcome]]]:
    """Run picture tasks, with `window` of them being decoded and as many being encoded.

    In a sequence, the pictures of each folder, which come in order, are enhanced as one.
    """
    pictures, sequence = dict[str, Decoded](), threads.worker.settings.sequence

    def decoded(folder: Iterable[Task]) -> Iterator[tuple[Task, Decoded]]:
        for [task], [read] in run_batches(decoders, Worker.read, _needed(folder), window):
            if isinstance(read, Decoded):
                yield task, read
            elif task.needs_output:
                fail(read)

    def ready() -> Iterator[list[Task]]:
        for _, folder in groupby(tasks, lambda task: os.path.dirname(task.source)):
            frames = decoded(folder)
            for task, picture in _smoothed(frames, threads.worker) if sequence else frames:
                if task.needs_output:
                    pictures[task.source] = picture
                    yield [task]

    def write(worker: Worker, task: Task) -> Outcome:
        picture = pictures.pop(task.source)
        if not sequence:
            worker.enhance(picture)
        return worker.write(task, picture)

    return run_batches(threads, write, ready(), window)


def _needed(tasks: Iterable[Task]) -> Iterator[list[Task]]:
    """Leave out finished frames, unless a frame that is still to do comes after them."""
    held: list[list[Task]] = []
    for task in tasks:
        held.append([task])
        if task.needs_output:
            yield from held
            held.clear()


def _smoothed(
    decoded: Iterable[tuple[Task, Decoded]], worker: Worker
) -> Iterator[tuple[Task, Decoded]]:
    waiting: deque[tuple[Task, Decoded, Frame]] = deque()

    def frames() -> Iterator[Pixels]:
        for task, one in decoded:
            for frame in one.picture.frames:
                waiting.append((task, one, frame))
                yield working.to_working_space(frame)

    for pixels in worker.enhancer.stream(frames()):
        task, one, frame = waiting.popleft()
        working.from_working_space(frame, pixels)
        if frame is one.picture.frames[-1]:
            yield task, one
