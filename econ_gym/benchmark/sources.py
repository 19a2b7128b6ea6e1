"""Users' code, named as "file.py:name" or "module:name", in a form that can travel to a worker."""

import hashlib
import importlib
import importlib.util
import linecache
import sys
import traceback
import types
from dataclasses import dataclass
from pathlib import Path

from econ_gym.envs.registration import full_id


@dataclass(frozen=True)
class Source:
    """A module's name, or a file's path with its text."""

    location: str
    text: str | None = None

    @classmethod
    def named(cls, location: str) -> "Source":
        """A file if the name ends in .py, else a module."""
        if not location.endswith(".py"):
            return cls(location)
        path = Path(location).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"There is no file {location}.")
        return cls(str(path), importlib.util.decode_source(path.read_bytes()))

    def load(self) -> types.ModuleType:
        """The module. A file is run afresh each time, so that no run sees another's globals."""
        if self.text is None:
            return importlib.import_module(self.location)
        folder = str(Path(self.location).parent)
        if folder not in sys.path:
            sys.path.append(folder)
        module = types.ModuleType(f"_econ_gym_file_{self.fingerprint()}")
        module.__file__ = self.location
        sys.modules[module.__name__] = module
        # Tracebacks then show the lines that ran, even on a machine that lacks the file.
        lines = self.text.splitlines(keepends=True)
        linecache.cache[self.location] = (len(self.text), None, lines, self.location)
        try:
            exec(compile(self.text, self.location, "exec", dont_inherit=True), vars(module))
        except Exception as error:
            # The first frame is this one.
            lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)  # type: ignore[union-attr]
            raise ValueError(f"{self.location} cannot be loaded.\n{''.join(lines)}") from None
        return module

    def fingerprint(self) -> str:
        """Changes when the file or the module's own file does."""
        if self.text is not None:
            code = self.text.encode()
        else:
            path = getattr(self.load(), "__file__", None)
            code = Path(path).read_bytes() if path else b""
        return hashlib.sha256(code).hexdigest()[:12]


def find_env(name: str, folder: Path | None = None) -> tuple[str, Source | None]:
    """The id in "Id", "module:Id" or "file.py:Id", and the code that registers it."""
    location, _, env_id = name.rpartition(":")
    if location in ("", "econ_gym"):
        return full_id(env_id), None
    if folder is not None and location.endswith(".py"):
        location = str(folder / Path(location).expanduser())
    source = Source.named(location)
    source.load()
    return full_id(env_id), source
