"""A plant's own regressor class as a base model. It is named only in the plant's settings."""

import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError, did_you_mean
from sumcast.models.regressor import Regressor, standardiser

_LONGEST_CAUSE = 200
"""Characters of a foreign error that are quoted in a message."""


class OwnClassError(InputError):
    """A plant's own class cannot be made, or has failed."""


class OwnRegressor(Regressor):
    """The class called `name`, made with `options` for each fit, on standardised features.

    It is looked for among the installed modules and then in `folder`. Nothing is assumed of it:
    whatever it raises, and any answer but a number for each row, is an `OwnClassError`.
    """

    def __init__(self, name: str, options: Mapping[str, Any], folder: Path) -> None:
        self._name = name
        self._options = dict(options)
        self._folder = folder

    def make(self) -> Any:
        """A new instance. Only a class with `fit` and `predict` is ever called."""
        found = self._find()
        with self._blamed("making it"):
            options = deepcopy(self._options)
            # Models are fitted again after a restart, and must come out the same.
            seed = inspect.signature(found.__init__).parameters.get("random_state")
            if seed and seed.default is None:
                options.setdefault("random_state", 0)
            return found(**options)

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mean, self._scale = standardiser(X)
        self._instance = self.make()
        with self._blamed("its fit"):
            self._instance.fit((X - self._mean) * self._scale, y.copy())

    def _predict(self, X: Floats) -> Floats:
        with self._blamed("its predict"):
            answer = self._instance.predict((X - self._mean) * self._scale)
        with self._blamed("reading the result of its predict"):
            values = np.asarray(answer)
        if values.dtype.kind not in "fiub":
            fault = f"a {type(answer).__name__} that is not an array of real numbers"
        elif values.shape not in ((len(X),), (len(X), 1)):
            fault = f"the shape {values.shape} for {len(X)} rows"
        elif not np.isfinite(values).all():
            fault = "NaN or infinity"
        else:
            return values.astype(np.float64).ravel()
        raise self._error(f"its predict returned {fault}. Return one finite number for each row.")

    def _find(self) -> Any:
        module, inner = _parts(self._name)
        # Importing a package's `__main__` would run its program.
        if not all(word.isidentifier() and word[:2] != "__" for word in module + inner):
            raise self._error('this names no class. Write it like "package.module:Class".')
        self._reach(module[0])
        with self._blamed("importing it"):
            found: Any = importlib.import_module(".".join(module))
            for word in inner:
                holder, found = found, getattr(found, word, None)
            known = [key for key in dir(holder) if key[:1].isupper()]
            methods = [callable(getattr(found, each, None)) for each in ("fit", "predict")]
        if found is None:
            cure = did_you_mean(inner[-1], known, otherwise="Check the name.", quote=False)
            raise self._error(f"{'.'.join(module)} has no {'.'.join(inner)}. {cure}")
        if not isinstance(found, type) or not all(methods):
            raise self._error("this is not a class with fit(X, y) and predict(X). Name one.")
        return found

    def _reach(self, top: str) -> None:
        """Make the top-level module importable, if it is in the folder."""
        importlib.invalidate_caches()
        local = PathFinder.find_spec(top, [str(self._folder)])
        if local and str(self._folder) not in sys.path:
            # Last, so that no file in the folder can take the place of an installed module.
            sys.path.append(str(self._folder))
        with self._blamed("importing it"):
            used = find_spec(top)
        if used is None:
            raise self._error(
                f"there is no module {top} among the installed ones or in {self._folder}. "
                "Install it, or set model_path to its folder."
            )
        # Agents that share a process share their modules, and one must not get another's model.
        if local and local.origin != used.origin and _code(local) and _code(local) != _code(used):
            raise self._error(
                f"{top} in {self._folder} is hidden by {used.origin or 'another package'}. "
                "Give it another name."
            )

    @contextmanager
    def _blamed(self, doing: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:  # Such as `sys.exit`, which would end the node.
            # Ctrl-C arrives only in the main thread. Anywhere else, the class raised it.
            if isinstance(error, KeyboardInterrupt) and current_thread() is main_thread():
                raise
            cause = f"{doing} raised {_describe(error)}"
            raise self._error(f"{cause}. Mend the class, or change model_options.") from error

    def _error(self, text: str) -> OwnClassError:
        return OwnClassError(f"model {self._name!r}: {text}")


def loose_module(name: str) -> Path | None:
    """The file or package folder of a class that has been found, unless it is installed."""
    spec = find_spec(_parts(name)[0][0])
    path = _location(spec) if spec else None
    return None if path is None or {"site-packages", "dist-packages"} & set(path.parts) else path


def module_files(path: Path, pattern: str = "*") -> dict[str, bytes]:
    """The content of a module, or of a package and its data, by path from the folder above."""
    files = [path] if path.is_file() else sorted(path.rglob(pattern))
    named = {file.relative_to(path.parent): file for file in files if file.is_file()}
    return {
        name.as_posix(): file.read_bytes()
        for name, file in named.items()
        if not any(part == "__pycache__" or part.startswith(".") for part in name.parts)
    }


def _location(spec: ModuleSpec) -> Path | None:
    if folders := list(spec.submodule_search_locations or ()):
        return Path(folders[0]).absolute()
    return Path(spec.origin).absolute() if spec.has_location and spec.origin else None


def _code(spec: ModuleSpec) -> dict[str, bytes]:
    path = _location(spec)
    return module_files(path, "*.py") if path else {}


def _parts(name: str) -> tuple[list[str], list[str]]:
    """The words that name the module, and those that name the class in it."""
    module, _, inner = name.partition(":") if ":" in name else name.rpartition(".")
    return module.split("."), inner.split(".")


def _describe(error: BaseException) -> str:
    """One short, printable line."""
    try:
        text = str(error).strip().partition("\n")[0][:_LONGEST_CAUSE].rstrip(".")
    except Exception:
        text = ""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
