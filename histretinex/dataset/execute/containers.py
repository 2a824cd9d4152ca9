"""Enhance the pictures in a tar, zip or Parquet file, and copy its other members."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import Any

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.execute.executors import Executor
from histretinex.dataset.execute.runner import batched, run_batches
from histretinex.dataset.execute.worker import EncodedPicture, Worker
from histretinex.dataset.task import LEFT_DARK, Outcome, Task
from histretinex.errors import FileError
from histretinex.io import formats, unsupported
from histretinex.io.containers import container_for, suffix_of
from histretinex.io.containers.member import MAX_BYTES, Member, Replacement
from histretinex.io.video import is_video

_MAX_THREADS = 8  # beyond which the GIL leaves little to gain
_MAX_NOTES = 20
_BATCH_SECONDS = 0.2  # batches end in order, so the last ones cannot be made smaller


def enhance_container(worker: Worker, task: Task) -> Outcome:
    """Do a container in one worker. Its pictures take whichever cores are free."""
    if worker.settings.distribute_members:
        from distributed import worker_client

        from histretinex.dataset.execute.cluster import DaskExecutor

        with worker_client() as client, closing(DaskExecutor(worker.settings, client)) as cluster:
            return enhance_members(worker, task, cluster)
    with closing(Executor(worker, min(worker.cores.total, _MAX_THREADS))) as threads:
        threads.min_batch = 1  # a future for each small picture would cost a fifth of the time
        return enhance_members(worker, task, threads)


def enhance_members(worker: Worker, task: Task, executor: Executor) -> Outcome:
    """Read and write a container in this process, while the executor enhances its pictures."""
    if worker.settings.sequence:
        raise FileError("--sequence does not apply within a container; unpack it, or drop that")
    container = container_for(task.name)
    members = _Members(task, Exclusion(worker.settings.exclude))

    def rewrite(source: Path, target: Path, progress: Callable[[int, None], None]) -> list[str]:
        def replacements() -> Iterator[Replacement]:
            pictures = members.pictures(container.members(source))
            batches = batched(pictures, None, executor, _BATCH_SECONDS)
            for batch, results in run_batches(executor, _convert, batches, executor.capacity()):
                for picture, result in zip(batch, results, strict=True):
                    if replacement := members.record(picture, result):
                        yield replacement
                progress(members.enhanced, None)

        container.rewrite(source, target, replacements())
        if not (members.enhanced or members.failed or members.notes):
            members.note("found no picture in it to enhance")
        return members.notes

    outcome = worker.transform(task, rewrite)
    return outcome._replace(
        backend=members.backend,
        failed_members=tuple(sorted(members.failed)),
        unused_patterns=tuple(members.exclusion.unused),
    )


def _convert(worker: Worker, picture: Task) -> EncodedPicture:
    return worker.convert(picture.data or b"", picture)


class _Members:
    """Selects the pictures among a container's members, and collects their notes and failures."""

    def __init__(self, task: Task, exclusion: Exclusion) -> None:
        self.exclusion, self.enhanced = exclusion, 0
        self.backend: str | None = None
        self.notes: list[str] = []
        self.failed: list[tuple[str, str]] = []
        self._task, self._places = task, deque[Any]()

    def note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < _MAX_NOTES:
            self.notes.append(note)

    def pictures(self, members: Iterator[Member]) -> Iterator[Task]:
        """Yield a task for each picture, which holds its bytes."""
        while True:
            try:
                member = next(members, None)
            except (FileError, MemoryError):
                raise
            except Exception as error:
                raise FileError(f"it is damaged, or not what its name says: {error}") from error
            if member is None:
                return
            try:
                data = self._read(member)
            except Exception as error:
                self.failed.append((member.label, str(error)))
                continue
            if data is not None:
                self._places.append(member.place)
                picture = Task(member.label, "", "", "picture", None, len(data), "", member.name)
                yield picture._replace(original=self._task.original, data=data)

    def record(self, picture: Task, result: EncodedPicture | Outcome) -> Replacement | None:
        """Record the next picture's result, in order. Return its new content, unless it failed."""
        place = self._places.popleft()
        if isinstance(result, Outcome):
            self.failed.append((picture.source, str(result.reason)))
            return None
        self.enhanced, self.backend = self.enhanced + 1, result.backend
        for note in result.notes:
            self.note(note)
        return Replacement(place, result.data, result.suffix)

    def _read(self, member: Member) -> bytes | None:
        """Return the bytes of a member that would be enhanced as a loose file."""
        name = PurePosixPath(member.name.lstrip("/"))
        if self.exclusion and self.exclusion.matches(whole := Path(self._task.name, name), whole):
            return None
        hidden = any(part.startswith(".") and part != ".." for part in name.parts)
        named = formats.by_suffix(name.suffix) and not hidden
        try:
            file = member.open()
            header = file.read(formats.HEADER_SIZE)
        except Exception:
            if named:
                raise
            return None
        with file:
            if not (named or formats.by_content(header)):
                if cause := _skip_reason(name, header):
                    self.note(f"{LEFT_DARK}its member {member.name}: {cause}")
                return None
            if hidden:
                self.note(f"{LEFT_DARK}its member {member.name}: it is hidden")
                return None
            if member.size > MAX_BYTES:
                raise FileError(
                    f"it has {member.size:,} bytes, more than the limit of {MAX_BYTES:,}"
                )
            return header + file.read()


def _skip_reason(name: PurePosixPath, header: bytes) -> str | None:
    if suffix_of(name.name):
        return "a container within a container is copied as it is"
    if is_video(header):
        return "a video within a container is copied as it is"
    return unsupported.reason(header, name.suffix)
