"""Find, for each result, the files of the same name in other folders."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from histretinex.dataset.plan.find import find, natural_key
from histretinex.io.formats import by_content, by_suffix, read_header


class Match(NamedTuple):
    """A result, and its partner in each role, such as "reference"."""

    name: str
    result: Path
    partners: dict[str, Path]


class Problem(NamedTuple):
    """A file that has no score, and why."""

    path: Path
    reason: str


def pair(results: Path, others: Mapping[str, Path]) -> tuple[list[Match], list[Problem]]:
    """Match the pictures in `results` with those in each of the `others`, which are keyed by role.

    Names are paths below the folder. An equal name wins; else the extension may differ. Single
    files are partners whatever their names.

    Returns
    -------
    matches, unpaired
        The results that have all their partners, and the files left over on any side.
    """
    single = results.is_file()
    for role, place in others.items():
        if place.is_file() and not single:
            raise ValueError(
                f"{results} is a folder but its {role} {place} is a file; pass two of a kind"
            )
    own = {results.name: results} if single else _pictures(results)
    partners: dict[str, dict[str, Path]] = {name: {} for name in own}
    unpaired = []
    for role, place in others.items():
        theirs = {results.name: place} if place.is_file() else _pictures(place)
        found, missing = _partners(own, theirs, role)
        for name, path in found.items():
            partners[name][role] = path
        unpaired += missing
        if not single:
            spare = sorted(set(theirs.values()) - set(found.values()))
            unpaired += [Problem(path, "no result is paired with it") for path in spare]
    complete = (name for name in own if len(partners[name]) == len(others))
    return [Match(name, own[name], partners[name]) for name in complete], unpaired


def _partners(
    own: dict[str, Path], theirs: dict[str, Path], role: str
) -> tuple[dict[str, Path], list[Problem]]:
    by_stem = defaultdict(list)
    for name, path in theirs.items():
        if name not in own:
            by_stem[_stem(name)].append(path)
    found, missing = {}, []
    for name, path in own.items():
        candidates = [theirs[name]] if name in theirs else by_stem[_stem(name)]
        if len(candidates) == 1:
            found[name] = candidates[0]
        elif candidates:
            names = " and ".join(candidate.name for candidate in candidates)
            missing.append(Problem(path, f"{names} could each be its {role}; keep one"))
        else:
            missing.append(Problem(path, f"no {role} is paired with it"))
    return found, missing


def _stem(name: str) -> PurePosixPath:
    return PurePosixPath(name).with_suffix("")


def _is_picture(path: Path) -> bool:
    return bool(by_suffix(path.suffix) or (path.is_file() and by_content(read_header(path))))


def _pictures(folder: Path) -> dict[str, Path]:
    """The pictures below a folder, by name and in natural order, as `enhance` would find them."""
    pictures = {}
    for found in find([folder], output=folder):
        if found.failed:
            raise ValueError(f"{found.path}: {found.failed}")
        if not found.skipped and _is_picture(Path(found.path)):
            pictures[Path(found.name).as_posix()] = Path(found.path)
    if not pictures:
        raise ValueError(f"{folder} holds no pictures; pass the folder that does")
    return {name: pictures[name] for name in sorted(pictures, key=natural_key)}
