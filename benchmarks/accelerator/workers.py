"""Fresh processes, each with its own settings for JAX."""

import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax


def worker(**environment: str) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin, (environment,))


def in_new_process(job: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    with worker(**environment) as process:
        return process.submit(job, *arguments).result()


def _begin(environment: dict[str, str]) -> None:
    warnings.simplefilter("ignore")
    # The processes share one GPU, of which JAX would give three quarters to the first.
    os.environ.update(environment, XLA_PYTHON_CLIENT_PREALLOCATE="false")
    if "JAX_PLATFORMS" in environment:  # JAX has read that variable already, when it was imported
        jax.config.update("jax_platforms", environment["JAX_PLATFORMS"])
