"""The analysis in plain sentences, computed from its results: one finding for each question."""

import numpy as np

from ecgjax.analysis.controls import ALPHA, Verdicts
from ecgjax.analysis.study import Study
from ecgjax.ops.features import FEATURES

_NO_TIME = "No map of this model has a time axis, so none can be correlated with a feature series."


def findings(study: Study) -> list[str]:
    return [_learned(study), _search(study), _probes(study), _ablation(study), _attribution(study)]


def feature_name(feature: str) -> str:
    return f"{feature} ({FEATURES[feature]})" if feature in FEATURES else feature


def _count(verdicts: Verdicts) -> str:
    counts = verdicts.untrained_counts
    evidence = "more than any untrained network" if verdicts.count > counts.max() else "no evidence of learning overall"
    return (
        f"{verdicts.count} of {len(verdicts.table)} pairs of layer and feature beat the untrained networks. "
        f"About {verdicts.by_chance:.1f} would by chance, and untrained networks reach {counts.min()} to "
        f"{counts.max()}, so this is {evidence} (p = {verdicts.p:.2f})."
    )


def _strongest(verdicts: Verdicts, searched: bool) -> str:
    table = verdicts.table.dropna(subset="rho")
    if table.empty:
        return "Every filter is silent on most examples."
    row = table.loc[table["rho"].abs().idxmax()]
    setting = (f" over {row['width']} samples" if row["width"] else "") + f" at lag {row['lag']}" if searched else ""
    return (
        f"The strongest match is filter {row['filter']} of layer {row['layer']} with {feature_name(row['feature'])}"
        f"{setting}: rho {row['rho']:.2f}, where the median untrained network reaches {row['untrained']:.2f}."
    )


def _learned(study: Study) -> str:
    if not study.resemblance:
        return _NO_TIME
    test = study.resemblance.learned
    return f"On the paper's 15 features, {_count(test)} {_strongest(test, searched=False)}"


def _search(study: Study) -> str:
    if not study.resemblance:
        return "For the same reason, no other features, widths or lags were searched."
    test = study.resemblance.search
    return f"With more features, widths and lags, {_count(test)} {_strongest(test, searched=True)}"


def _probes(study: Study) -> str:
    probes = study.probes.dropna()
    if probes.empty:
        return "Probes are scored on other patients, and these examples have too few."
    last, sentences = probes[probes["layer"] == probes["layer"].max()], []
    others = "patients" if study.examples.names_patients else "recordings"
    for row in last[last["target"] == "class"].itertuples():
        sentences.append(
            f"A linear probe on the last layer finds the class of other {others} with an AUC of {row.score:.2f} "
            f"({row.untrained:.2f} untrained)."
        )
    if len(measures := probes[(probes["target"] != "class") & (probes["layer"] > 0)]):
        row = measures.loc[(measures["score"].clip(0) - measures["untrained"].clip(0)).idxmax()]
        where = f"{feature_name(row['target'])} in layer {row['layer']}"
        gained = f"Training added most to {where}: R² {row['score']:.2f}, against {row['untrained']:.2f} untrained."
        sentences.append(
            gained if row["score"] > max(0, row["untrained"]) else "Training made no measure easier to read."
        )
    return " ".join(sentences)


def _ablation(study: Study) -> str:
    if not (dependence := study.dependence):
        return "Filters were not ablated: for that, the model must return logits and take an edit argument."
    row = dependence.importance.loc[dependence.importance["cost"].idxmax()]
    costliest = f"The costliest filter to lose is {row['filter']} of layer {row['layer']}: "
    costliest += f"the loss changes by {row['cost']:+.3f}."
    if np.isnan(dependence.correlation):
        return costliest
    more = "more" if dependence.correlation > 0 else "less"
    verdict = f"matter {more} to the decisions" if dependence.p <= ALPHA else "cannot be shown to matter more"
    return (
        f"Within a layer, filters that resemble a feature {verdict} "
        f"(rank correlation {dependence.correlation:.2f}, p = {dependence.p:.3f}). {costliest}"
    )


def _attribution(study: Study) -> str:
    if not (found := study.attributions):
        return "There are no attributions, since the model returns no logits."
    layout, weight = study.examples.layout, np.abs(found.values)
    if not weight.sum() > 0:
        return "The model's scores do not depend on its input, so there is nothing to attribute."
    over_time = weight[..., : len(layout.leads)].sum((0, 2)).cumsum()
    low, high = np.searchsorted(over_time, over_time[-1] * np.array([0.25, 0.75])) - layout.before
    span = f"{low / layout.fs:+.2f} s and {high / layout.fs:+.2f} s" if layout.fs else f"samples {low} and {high}"
    origin = "the beat" if layout.cutting.unit == "beat" else "the start of the example"
    share = over_time[-1] / weight.sum()
    context = (
        f" The median beat and the context take {1 - share:.0%} of it all."
        if layout.channels > len(layout.leads)
        else ""
    )
    return (
        f"The middle half of the attribution to the signal lies between {span} from {origin}.{context} "
        f"The median completeness error is {np.nanmedian(found.errors):.1%}, the largest {np.nanmax(found.errors):.1%}."
    )
