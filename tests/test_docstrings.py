"""Every public name documents its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re

import jax
import numpy as np
import pytest

import ecgjax
from ecgjax.datasets.simulated import simulate
from ecgjax.workflows.own_loop import Data
from ecgjax.workflows.prediction import Prediction
from tests.kit import QUICK_ANALYSIS, TINY

PUBLIC = {name: getattr(ecgjax, name) for name in ecgjax.__all__}
PUBLIC |= {f"Run.{name}": getattr(ecgjax.Run, name) for name in ("preprocess", "probabilities", "embeddings", "plot")}
PUBLIC |= {"Data.batches": Data.batches, "Recording.plot": ecgjax.Recording.plot}
PUBLIC |= {f"Prediction.{name}": getattr(Prediction, name) for name in ("questions", "corrected", "plot")}


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if not inspect.isclass(value)])
def test_a_function_describes_each_argument_and_its_result(name):
    text = inspect.getdoc(PUBLIC[name])
    arguments = re.search(r"(?:Args:\n(.*)\n\n)?Returns:\n.*\n\nExample:", text, re.DOTALL)[1] or ""
    expected = [argument for argument in inspect.signature(PUBLIC[name]).parameters if argument != "self"]
    assert re.findall(r"^    (\w+):", arguments, re.MULTILINE) == expected


@pytest.mark.slow
@pytest.mark.usefixtures("forget_plugins")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name, trained):
    if name == "analyze_torch":
        pytest.importorskip("torch")
    names = {"ecgjax": ecgjax, "jax": jax, "jnp": jax.numpy, "np": np, "run": trained}
    names |= {"ecg": simulate(0, 10, 250)[0].signal, "small": TINY, "quick": QUICK_ANALYSIS}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
