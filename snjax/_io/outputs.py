"""Write output files completely or not at all, and replace existing ones only on request."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from snjax._io.zarr import is_zarr


class Outputs:
    """The output files of a command, whose paths are checked before any work is done.

    As a context manager, it gives a temporary path for each output. The files are moved to their final paths only when
    all have been written.
    """

    def __init__(self, suffixes: Mapping[Path | None, Collection[str]], inputs: Sequence[Path], overwrite: bool):
        self._paths = [path for path in suffixes if path]
        self._overwrite = overwrite
        self._staged: dict[Path, Path] = {}
        for path in self._paths:
            if path.suffix.lower() not in suffixes[path]:
                raise ValueError(f"cannot write {path}: its name must end in {' or '.join(suffixes[path])}")
            if not path.parent.is_dir():
                raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
            for source in inputs:
                _refuse_to_harm(path, source)
            self._check_free(path)

    def _check_free(self, path: Path) -> None:
        if os.path.lexists(path) and not self._overwrite:
            raise ValueError(f"{path} exists: pass --overwrite to replace it, or choose another name")
        if path.is_dir() and not is_zarr(path):
            raise ValueError(f"{path} is a folder and no zarr store, so it is not replaced: choose another name")

    def __enter__(self) -> dict[Path, Path]:
        for path in self._paths:
            try:
                # The temporary folder is beside the final path, so that the move is a rename within one file system.
                self._staged[path] = Path(tempfile.mkdtemp(prefix=".snjax-", dir=path.parent)) / path.name
            except OSError as error:
                self._clean_up()
                raise OSError(f"cannot write {path}: {error.strerror}") from error
        return self._staged

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, OSError | RuntimeError):  # netCDF reports a full disk as a RuntimeError
                names = " and ".join(map(str, self._paths))
                raise OSError(f"cannot write {names}, is the disk full? ({error})") from error
            if error is None:
                for path in self._paths:
                    self._check_free(path)
                for path in self._paths:
                    _move(self._staged[path], path)
        finally:
            self._clean_up()

    def _clean_up(self) -> None:
        for staged in self._staged.values():
            shutil.rmtree(staged.parent, ignore_errors=True)

    def report(self) -> str:
        return f"Wrote {' and '.join(map(str, self._paths))}." if self._paths else ""


def _refuse_to_harm(path: Path, source: Path) -> None:
    """Refuse an output path that would overwrite an input, or write inside one.

    Files are compared by identity and not by name, so that a link or another spelling cannot hide an input.
    """
    folder = path.parent.resolve()
    if _is_among(path, [source]):
        harm = "is an input"
    elif _is_among(source, [folder, *folder.parents]):
        harm = f"lies inside the input {source}"
    elif path.exists() and _is_among(path, _needed_for(source)):
        harm = f"holds the input {source}, or a part of it"
    else:
        return
    raise ValueError(f"{path} {harm}: choose another name for the output")


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _needed_for(source: Path) -> set[Path]:
    """Every file and folder on the way to an input, through its links and those inside it."""
    needed: set[Path] = set()
    waiting = [source.absolute()]
    for folder, folders, files in os.walk(source.absolute()):
        waiting += filter(Path.is_symlink, (Path(folder, name) for name in folders + files))
    while waiting:
        step = waiting.pop()
        if step not in needed:
            needed.add(step)
            waiting.append(step.parent)
            if step.is_symlink():
                waiting.append(step.parent.resolve() / step.readlink())
    return needed


def _move(staged: Path, path: Path) -> None:
    if path.exists() and path.is_dir() == staged.is_dir():
        with contextlib.suppress(AttributeError, PermissionError):  # fails on Windows, or for another's group
            os.chown(staged, -1, path.stat().st_gid)
        shutil.copymode(path, staged)
    if not (path.exists() and (path.is_dir() or staged.is_dir())):
        staged.replace(path)
        return
    old = staged.with_name("replaced")  # a rename cannot replace a folder
    try:
        path.rename(old)
        staged.rename(path)
    finally:
        if not path.exists():
            old.rename(path)
