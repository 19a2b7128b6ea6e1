import gc
import os
import re

# Before NumPy and torch load: test processes run side by side, one to a core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
# JAX spends these tests compiling, and hardly running.
os.environ |= {"PJRT_NPROC": "1", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
os.environ["XLA_FLAGS"] = (
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
# torch, JAX and the tests make a million lasting objects, which each full collection would visit.
gc.set_threshold(50_000)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from econ_gym.envs import registration  # noqa: E402
from tests.contract.conftest import own_tests  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--env", action="append", help="run the contract on this id only")


def pytest_collection_modifyitems(items):
    """Each worker takes a run of tests, so one worker solves an id's oracles for all of them."""
    owners = {own_tests(env_id): env_id for env_id in registration.list_envs()}

    def id_of(item):
        module = item.module.__name__
        if module.startswith(
            ("tests.contract.", "tests.test_model_pages", "tests.logs.test_minari")
        ):
            return next(iter(re.findall(r"\[(\w+-v\d+)", item.name)), "")
        return owners.get(module, "")

    items.sort(key=id_of)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _forget_registered_ids():
    """An id that one test registers is unknown to the next."""
    before = set(registration.list_envs())
    yield
    for env_id in set(registration.list_envs()) - before:
        registration._forget(env_id)
