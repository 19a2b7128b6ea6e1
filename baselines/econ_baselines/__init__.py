"""Reference agents for econ_gym, one folder per track. They use only its public interface."""

from pathlib import Path

_HERE = Path(__file__).parent

#: The published runs: inside the package in a wheel, and beside it in a clone.
RESULTS = _HERE / "results" if (_HERE / "results").is_dir() else _HERE.parent / "results"
