"""The `[analysis]` section."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from ecgjax.config.sections.section import Count, Section, Size

Width = Annotated[Size, Field(ge=2)]
Question = Literal["uses", "reasons", "concepts", "shortcuts", "features", "probes", "ablation", "attribution"]


class AnalysisSettings(Section):
    questions: Annotated[tuple[Question, ...], Field(min_length=1)] = get_args(Question)
    columns: tuple[str, ...] = ()
    window: Width = 8
    examples: Count = 1024
    controls: Annotated[Size, Field(ge=19)] = 19
    widths: tuple[Width, ...] = (32,)
    lags: tuple[Annotated[int, Field(strict=True, ge=-8192, le=8192)], ...] = (-4, 4)
    bootstrap: Annotated[Size, Field(ge=20)] = 200
    concept_examples: Count = 2048
    probe_examples: Count = 512
    ablation_examples: Count = 384
    attribution_examples: Count = 96
    attribution_steps: Size = 64
    graft_examples: Annotated[Count, Field(ge=8)] = 64
    reason_examples: Count = 16
