"""What the report says of a network that reads only the P wave, and of the same one untrained."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ecgjax
from benchmarks.planted import planted
from ecgjax.analysis.perturbations.mean_beats import MeanBeat
from ecgjax.analysis.recognition import recognition
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.ops.convolution import convolve
from ecgjax.report import perturbation_figures
from tests.kit import QUICK_ANALYSIS

BEATS = planted({"P", "T"}, 64, 0, patients=8)
CLAIMS = "network recognises class|The decision rests on the|"
CLAIMS += "Training made|scores follow the|more than any untrained|rises significantly|"
CLAIMS += "matter more to|fractions of the attribution"


def apply(params, x, edit=lambda name, m: m):
    m = edit("conv", jax.nn.relu(convolve(x, params["conv"], 1, (2, 2))))
    return jnp.einsum("btc,tck->bk", m, params["head"]), {"conv": m}


def init(key):
    kernel, head = jax.random.split(key)
    return {"conv": jax.random.normal(kernel, (5, 1, 4)), "head": jax.random.normal(head, (200, 4, 2)) / 10}


def analysed(params, out):
    given = {"patients": BEATS.patients, "classes": ["sinus", "<i>ectopic"], "fs": 125, "overrides": QUICK_ANALYSIS}
    return ecgjax.analyze_model(apply, params, init, BEATS.x, BEATS.labels, out=out, **given)


@pytest.mark.slow
def test_the_report_opens_with_what_is_used_and_joins_it_to_the_filters(tmp_path, visit):
    kernel, head = np.zeros((5, 1, 4), np.float32), np.zeros((200, 4, 2), np.float32)
    kernel[:, 0, 0], kernel[:, 0, 1], kernel[:, 0, 2] = 1, -1, [1, -4, 6, -4, 1]
    head[77:81, 0, 0] = head[77:81, 1, 1] = 2  # the upright and the inverted P wave
    result = analysed({"conv": kernel, "head": head}, tmp_path)

    perturbations = pd.read_csv(tmp_path / "uses.csv")
    assert ",".join(perturbations) == "class,property,effect,effect_low,effect_high,sham,p,used"
    assert perturbations.loc[perturbations["used"], "property"].tolist() == ["P", "P"]
    shares = result.tables["attribution-waves"].query("`class` == 'all'").set_index("wave")
    assert (shares.loc["P", "share_low"] > 0.9, shares.loc["P", "untrained"] < 0.3) == (True, True)
    assert result.tables["filter-waves"].loc[[2, 3], ["wave", "excites"]].to_numpy().tolist()[0] == ["QRS", True]
    assert not result.tables["filter-waves"].loc[3, "excites"]

    page = visit(result.report)
    assert page.inner_text("#answer-uses .answer").startswith("The decision rests on the P wave for")
    sentence = "The network recognises class <i>ectopic by the P wave, and hardly by the timing, QRS complex, ST seg"
    assert page.locator("ul.finding li").last.inner_text().startswith(sentence)
    page.click("summary:has-text('sinus, P wave')")
    page.locator("details[open] [data-card]").click()
    assert re.search("mediate most of the effect of the P wave for", page.inner_text("#card"))

    # Each claim's picture bears it out: the example falls by about the effect, and its sham does not.
    titles = re.findall(
        r">P: (\S+) → (\S+)</text>\s*<text[^>]*>control (\S+)<", (tmp_path / "figures/grafts.svg").read_text()
    )
    falls = [float(sham) - float(after) for _, after, sham in titles]
    assert falls == pytest.approx(perturbations.loc[perturbations["used"], "effect"].tolist(), abs=0.1)
    cards = json.loads(page.text_content("#cards"))["cards"]
    costs = result.tables["importance"]
    assert ["so it matters" in card["cost"] for card in cards.values()] == list(
        (costs["p"] <= 0.05) & (costs["cost_low"] > 0)
    )


def test_an_unsure_part_is_not_drawn_like_one_that_is_hardly_used():
    effects = pd.DataFrame(
        {"used": [True, False, False], "effect": [0.5, 0.01, 0.01], "effect_high": [0.6, 0.02, 0.4]}, ["P", "QRS", "T"]
    )
    time, axes = np.linspace(-0.4, 0.5, 91), Figure().subplots()
    beat = MeanBeat(time, time[:, None], np.array([-0.2, -0.1, -0.05, 0, 0.05, 0.15, 0.35]), 1.0)
    perturbation_figures._draw_mean_beat(axes, beat, 0, effects)
    assert [text.get_text() for text in axes.texts[:3]] == ["P\n0.50", "QRS", "T\n?"]
    assert [bool(patch.get_hatch()) for patch in axes.patches] == [False, False, True]


def test_few_untrained_networks_pass_for_recognising_a_class():
    """Random weights do now and then tell such clean classes apart, and then truly use a wave."""
    data = dataset_of_arrays(BEATS._asdict())
    logits = np.stack([jax.jit(apply)(init(jax.random.key(seed)), BEATS.x)[0] for seed in range(100)])
    passed = [recognition(np.roll(logits, -first, 0)[:20], data)["recognised"].any() for first in range(100)]
    assert 0 < sum(passed) <= 10


# The second is right in two examples of three, by luck.
@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_of_an_untrained_network_the_report_claims_nothing_and_states_the_power(tmp_path, seed):
    result = analysed(init(jax.random.key(seed)), tmp_path)
    assert not result.tables["uses"]["used"].any()
    assert not re.search(CLAIMS, result.report.read_text())
    assert not re.search("so it matters|It beats the untrained networks\\.|mediate most of", result.report.read_text())
    assert re.search(r"no evidence of learning.*finds what was planted in \d+ of [1-9]\d* networks", result.findings[0])
