# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Spectra without recordings
#
# Many cohorts are shared only as spectra. This one has the resting EEG of 60 children, with eyes
# closed and open, from Ostlund et al. (2022), *Dev Cogn Neurosci* 54:101073. We ask what opening the
# eyes does, and whether behaviourally inhibited children (`BI`) differ from the others (`BN`).
#
# Download `ecl.csv`, `eop.csv` and `biq.csv` from
# [fooof-tools/DevelopmentalDemo](https://github.com/fooof-tools/DevelopmentalDemo) (MIT) into a
# folder `eeg_spectra`, and set `CEPSTRAL_GLM_DATA` to the folder above it.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from cepstral_glm import CepstralModel

folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "eeg_spectra"
files = {"closed": "ecl.csv", "open": "eop.csv"}
tables = {
    eyes: pd.read_csv(folder / name, index_col="ID")
    for eyes, name in files.items()
}
psd = pd.concat(tables, names=["eyes"])
psd.iloc[:3, :6]

# %% [markdown]
# The columns are named by their frequencies, and the rows are matched to the covariates by their index.

# %%
data = pd.read_csv(folder / "biq.csv").rename(columns={"GRP": "group"})
data["eyes"] = data["COND"].map({"ECL": "closed", "EOP": "open"})
data = data.set_index(["eyes", "ID"])

model = CepstralModel.from_spectra(
    "~ eyes + group + (1 | ID)", data, spectra=psd
)
res = model.fit()
res.summary()

# %%
_ = res.plot_effects()

# %% [markdown]
# The fitted spectra are in the units of the files.

# %%
_ = res.plot_spectra(
    pd.DataFrame({"eyes": ["closed", "open"], "group": "BN"})
)

# %% [markdown]
# ## The peak and the background
#
# Opening the eyes lowers the alpha peak, and also flattens the 1/f background. The warnings say
# that a few recordings have no peak to locate, and that the background is not quite straight.

# %%
peak, line = (
    {"alpha": (6, 13)},
    {"freq_range": (2, 40), "exclude": [(7, 30)]},
)
res.peak_effects(peak).loc["eyes[T.open]"].round(3)

# %%
res.aperiodic(**line).loc["eyes[T.open]"].round(3)

# %% [markdown]
# ## Against a regression at each frequency
#
# The curve is a smoothed version of the least-squares effects at the 99 frequencies. What the model
# adds is a band and a test that hold for all frequencies at once.

# %%
freq = psd.columns.astype(float)
ols = np.linalg.lstsq(model.exog, np.log(psd.loc[data.index]), rcond=None)[
    0
]
ols = pd.DataFrame(ols, model.exog.columns, freq)

_, ax = plt.subplots(layout="constrained")
ax.plot(
    freq,
    ols.loc["eyes[T.open]"],
    "o",
    markersize=3,
    label="OLS at each frequency",
)
res.effects().sel(term="eyes[T.open]")["estimate"].plot(
    ax=ax, label="from_spectra"
)
ax.set(title="Eyes open", ylabel="Effect on log power")
_ = ax.legend()

# %% [markdown]
# ## Against specparam, and with fake covariates
#
# `benchmarks/supplied.py` repeats that comparison for MNE's Welch and multitaper spectra of the
# [EEG example](eeg). It also compares each recording's exponent with specparam's, from 2 to 40 Hz.
# The effects are those of opening the eyes or of moving, with their standard errors.
#
# ```{include} ../tables/supplied_specparam.md
# ```
#
# A covariate that is drawn at random should be significant in 5% of draws. These are the rates in
# 400 draws, whose standard error is 1.1 points. The first two columns share their draws. With 3,000
# draws, the first rate for the children is 5.3%.
#
# ```{include} ../tables/supplied_nulls.md
# ```
