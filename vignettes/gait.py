# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Gait in children, and in disease
#
# Young children walk less steadily than older ones. Does age calm the slow drift of their stride
# times, the jitter from one stride to the next, or both?
#
# The data are stride intervals of 50 children, from Hausdorff et al. (1999), *J Appl Physiol*
# 86:1040. Download them from [PhysioNet](https://doi.org/10.13026/C2H014) (ODC-By 1.0), or take the
# copy in the GitHub repository `sbruce23/bartSPEC`, whose layout is read here: a folder
# `gait_maturation` with `variable_table.txt` and a file `<id>-<age in months>.txt` per child. Set
# `CEPSTRAL_GLM_DATA` to the folder above it.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from cepstral_glm import CepstralModel

folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "gait_maturation"
children = pd.read_csv(folder / "variable_table.txt", index_col=0)
children["age"] = children["age-months"] / 12
children["strides"] = [
    np.loadtxt(folder / f"{child}-{months}.txt")[:, 1]
    for child, months in children["age-months"].items()
]

# %% [markdown]
# ## The effect of age
#
# Many children stopped on the way, and one pause of ten seconds has more power than all the strides
# together. `mark_outliers` turns pauses and stumbles into gaps.

# %%
model = CepstralModel.from_formula(
    "mark_outliers(strides) ~ age + gender",
    children,
    gaps="allow",
    freq_unit="cycles per stride",
)
res = model.fit()
res.summary()

# %%
figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3.2), layout="constrained"
)
res.plot_effects("age", scale="ratio", ax=left)
_ = res.plot_spectra({"age": [4, 8, 12], "gender": "F"}, ax=right)

# %% [markdown]
# Is the effect different for slow and fast fluctuations?

# %%
bands = {"slow": (0, 0.05), "fast": (0.25, 0.5)}
res.band_effects(bands, ["slow/fast"], scale="ratio").loc["age"]

# %% [markdown]
# Not clearly: the slow drift falls by 19% a year and the jitter by 16%, and the interval of their
# ratio includes 1. Before concluding, we check the fit:

# %%
_ = res.plot_diagnostics()

# %% [markdown]
# No child dominates.
#
# ## Four groups of adults
#
# The folder `gait_disease` holds the strides of 64 adults from Hausdorff et al. (2000), *J Appl
# Physiol* 88:2045 ([PhysioNet](https://doi.org/10.13026/C27G6C), ODC-By 1.0), with their table of
# subjects as `subjects.tsv`. Which diseases differ from the controls, and from each other?

# %%
folder = folder.parent / "gait_disease"
adults = pd.read_csv(folder / "subjects.tsv", sep="\t", index_col=0)
names = {
    "control": "control",
    "park": "PD",
    "hunt": "HD",
    "subjects": "ALS",
}
adults["group"] = pd.Categorical(adults["GROUP"].map(names), names.values())
adults["age"] = adults["AGE(YRS)"]
adults["strides"] = [
    np.loadtxt(folder / f"{name}.ts")[:, 1] for name in adults.index
]

res = CepstralModel.from_formula(
    "mark_outliers(strides) ~ group + age",
    adults,
    gaps="allow",
    freq_unit="cycles per stride",
).fit()
pairs = res.pairwise("group")
pairs.summary(scale="ratio")

# %%
_ = res.plot_spectra(by="group")

# %% [markdown]
# ## Conclusion
#
# Each year of age takes about a fifth off the power of stride-to-stride variation, and it does so
# at every frequency: both the drift and the jitter calm down.
#
# Among the adults, Huntington's disease (HD) gives six times the controls' power, most clearly from
# one stride to the next, and ALS three times. HD also differs from both other diseases. Parkinson's
# disease (PD) does not clearly differ from the controls.
