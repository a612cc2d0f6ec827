"""The `[analysis]` section."""

from typing import Annotated

from pydantic import Field

from ecgjax.config.sections.section import Count, Section, Size

Width = Annotated[Size, Field(ge=2)]


class AnalysisSettings(Section):
    window: Width = 8
    examples: Count = 1024
    controls: Annotated[Size, Field(ge=19)] = 19
    widths: tuple[Width, ...] = (4, 16, 32)
    lags: tuple[Annotated[int, Field(strict=True, ge=-8192, le=8192)], ...] = (-8, -4, -2, -1, 1, 2, 4, 8)
    bootstrap: Annotated[Size, Field(ge=20)] = 200
    probe_examples: Count = 2048
    ablation_examples: Count = 384
    attribution_examples: Count = 96
    attribution_steps: Size = 64
    graft_examples: Annotated[Count, Field(ge=8)] = 64
