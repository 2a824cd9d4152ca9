"""The job of one input whose output the user named. It needs no plan and no ledger."""

from pathlib import Path

from histretinex.dataset.job import Job, same_file, stamp_of, state_of
from histretinex.dataset.naming import LEFT_DARK
from histretinex.dataset.request import Request, writable_format
from histretinex.errors import FileError
from histretinex.io import foreign, formats
from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video


def single_job(request: Request) -> Job:
    """Return the job, as yet without a place to write. The output's extension names the format."""
    source, target, wanted = request.inputs[0], request.output, request.setup.recipe.format
    header, status = formats.read_header(source), source.stat()
    job = Job(
        str(source),
        str(target),
        "",
        "picture",
        None,
        status.st_size,
        stamp_of(status),
        source.name,
        replaces=True,
        original=state_of(str(target)) if same_file(source, target) else None,
    )
    if request.exclusion.matches(source, Path(source.name)):
        raise ValueError(f"--exclude leaves out {source.name}, the only input; drop it")
    recognised = not is_jpeg_stream(source) and formats.by_content(header, source.suffix)
    if not recognised and (cause := foreign.why_unread(header, source.suffix)):
        raise FileError(f"{source.name}: {LEFT_DARK}{cause}")
    if not recognised and (is_video(header) or target.suffix.lower() in VIDEO_SUFFIXES):
        if wanted:
            raise ValueError("--format is for pictures; a video follows the output's extension")
        return job._replace(kind="video")
    named = formats.by_suffix(target.suffix)
    if wanted and named and wanted != named:
        raise ValueError(f"--format {wanted.name} contradicts the name {target.name}; drop one")
    return job._replace(format=wanted or writable_format(target.suffix))
