"""`python -m econ_gym` is the command `econ-gym`."""

from econ_gym.cli import app

app(prog_name="econ-gym")
