"""The methods of an analysis as a paragraph for a paper, with the settings and the sizes that it really had."""

from collections.abc import Iterator, Sequence

from ecgjax.analysis.concepts.search import LEAST_GAIN
from ecgjax.analysis.statistics import ALPHA, DRAWS
from ecgjax.analysis.study import Study
from ecgjax.report.words import effect_name, joined
from ecgjax.runs.manifest import library_version


def methods(study: Study) -> str:
    return " ".join(_sentences(study))


def pooling_methods(seeds: Sequence[int], share_a_split: bool) -> str:
    """Give the sentences that follow the first run's `methods` when several runs are pooled."""
    split = "on one split" if share_a_split else "each on its own split, of which the sizes above are the first's"
    return (
        f"The analysis was repeated for {len(seeds)} networks, trained with the seeds {joined(list(map(str, seeds)))}, "
        f"{split}. Filters do not correspond between networks, so claims were pooled by layer, concept and class. "
        "An effect is the mean over the networks. Its 95% interval combines, in quadrature, Student's t interval over "
        "the networks with their mean interval over patients. A claim was accepted if its test passed in more than "
        "half of the networks."
    )


def _sentences(study: Study) -> Iterator[str]:
    settings, unit = study.settings, "patients" if study.examples.names_patients else "recordings"
    yield (
        f"The network was analysed with ecgjax {library_version('ecgjax')} on held-out examples, and compared with "
        f"{settings.controls} randomly initialised, untrained networks of the same architecture."
    )
    if study.resemblance:
        yield (
            f"In {len(study.examples):,} random examples, each feature map was correlated (Pearson) with the 15 "
            f"temporal features of Ferretti et al. (2020), computed in a sliding window of {settings.window} samples. "
            "For each layer and feature, the best filter's absolute correlation was ranked among those of the "
            "untrained networks, and the number of pairs that exceeded them was ranked likewise. Intervals are from "
            f"{settings.bootstrap:,} bootstrap resamples of {unit}, with the untrained networks' median held fixed."
        )
    if study.concepts and study.concepts.sought:
        count = len(next(iter(study.concepts.sought.values())).values)
        yield (
            f"In {count:,} examples drawn evenly from the classes, {len(study.concepts.sought)} concepts (ECG "
            "measurements, metadata and labels) were sought in each layer. The filter whose mean activation had the "
            f"highest rank correlation with a concept was chosen in half of the {unit} and scored in the other half. "
            f"A layer was said to encode the concept if the score exceeded the untrained median by {LEAST_GAIN:g} or "
            f"more, with p ≤ {ALPHA:g} by the maximum statistic over all concepts and layers. Intervals of that gain "
            f"are paired t intervals over {unit}."
        )
    if len(study.perturbations.effects):
        yield (
            f"For each class, in up to {settings.graft_examples} trials, one part of an example (its RR intervals, a "
            "wave, or in multi-lead data some leads) was replaced with that of an example of another class. The "
            "control edit made the same replacement from the example's own class. "
            f"The effect is the {effect_name(study.quantity)}, "
            f"less that after the control edit, with equal weights for all {unit} and an interval from {DRAWS:,} "
            f"bootstrap resamples of them. A decision was said to rest on a part if the effect was at least "
            f"{study.least_effect:.2g}, with p ≤ {ALPHA:g} in a one-sided t-test after Benjamini-Hochberg correction."
        )
    if study.shortcuts and len(study.shortcuts.table):
        yield (
            f"Shortcuts were sought in {joined(study.shortcuts.table['column'].unique().tolist())}, as a difference in "
            f"a class's probability between groups of {unit} with the same true labels, against shuffled groups."
        )
    if study.probes:
        yield f"Ridge probes were cross-validated over {unit}, on up to {settings.probe_examples:,} examples."
    if study.dependence:
        yield f"Each filter was ablated to its mean, in up to {settings.ablation_examples:,} examples."
    if study.attributions:
        yield (
            f"Integrated gradients were computed for {len(study.attributions.x):,} examples, in "
            f"{settings.attribution_steps} steps from a baseline of zeros."
        )
