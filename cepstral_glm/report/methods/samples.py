"""The sentences about the size of the sample at each level of the factors."""

import numpy as np
import pandas as pd

from ..._checks import plain
from ...inputs.design.covariates import Column
from ...inputs.study import Study
from ...summaries import adjusted
from ..wording import in_words, range_text
from .prose import counted, grouping, quoted

# The sizes of more levels are given as a range.
MOST_LISTED_LEVELS = 12


def describe_levels(study: Study) -> list[str]:
    """Count the recordings at each level of each factor, and the people that they come from."""
    design, sentences = study.design, []
    for name, column in (design.covariates or {}).items():
        if column.ndim > 1 or not adjusted.is_factor(design, name, column):
            continue
        try:
            values = adjusted.covariate_values(design, name)
        except ValueError:  # a selection of channels has lost track of its recordings
            continue
        sentences.append(_sizes(study, name, values))
    return sentences


def _sizes(study: Study, name: str, values: Column) -> str:
    levels = pd.Categorical(values).remove_unused_categories()
    counts = np.bincount(levels.codes)
    if len(counts) > MOST_LISTED_LEVELS:
        each = range_text(counts)
        return f"Each of the {len(counts)} levels of {quoted(name)} had {each} of the recordings."
    sizes = []
    for code, level in enumerate(levels.categories):
        size = counted(counts[code], "recording")
        if study.groups is not None:
            groups = len(np.unique(study.groups.codes[levels.codes == code]))
            size += f" from {counted(groups, 'level')} of {grouping(study)}"
        label = f"{level:g}" if isinstance(level, float) else quoted(plain(level))
        sizes.append(f"{label} in {size}")
    return f"The covariate {quoted(name)} was {in_words(sizes)}."
