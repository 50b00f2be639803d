# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Balance with repeated trials
#
# People sway more on foam and with their eyes closed. At which frequencies, and how much do people
# differ?
#
# The data are force-plate recordings from Santos and Duarte (2016), *PeerJ* 4:e2648. Download them
# from [figshare](https://doi.org/10.6084/m9.figshare.3394432) (CC BY 4.0) into a folder `balance`,
# and set `CEPSTRAL_GLM_DATA` to the folder above it. We use the first 200 trials: 17 people, up to
# three times in each of four conditions, for 60 s at 100 Hz.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from cepstral_glm import CepstralModel

folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "balance"
trials = pd.read_csv(folder / "BDSinfo.txt", sep="\t", nrows=200)
samples = pd.concat(
    pd.read_csv(folder / f"{trial}.txt", sep="\t").assign(Trial=trial)
    for trial in trials["Trial"]
)
long = samples.merge(
    trials[["Trial", "Subject", "Vision", "Surface", "Age"]]
)
long = long.rename(columns={"COPx[cm]": "cop", "Time[s]": "time"})
long[["Trial", "Subject", "Vision", "Surface", "Age", "time", "cop"]].head(
    3
)

# %% [markdown]
# ## The model
#
# The table has a row per sample, so `by` names a recording, and the rate comes from `time`.
# `groups` ties a person's trials together. The publishers filtered at 10 Hz, so we model what lies
# below.

# %%
formula = "cop ~ Vision * Surface + Age"
layout = {"by": "Trial", "time": "time", "groups": "Subject"}
model = CepstralModel.from_formula(
    formula, long, freq_range=(0.1, 8), **layout
)
res = model.fit()
res.summary()

# %%
_ = res.plot_effects(["Vision", "Surface", "Vision:Surface", "Age"])

# %% [markdown]
# With the interaction, `Surface` is the effect of foam with the eyes closed. `pairwise` gives it
# with the eyes open too, and band effects put numbers on both:

# %%
foam = res.pairwise("Surface", by="Vision")
_ = foam.plot_effects(scale="ratio")

# %%
bands = {"slow": (0.1, 1), "fast": (2, 5)}
foam.band_effects(bands, ["fast/slow"], scale="ratio")

# %% [markdown]
# ## 200 trials are not 200 people
#
# Only two of these people are over 60. Errors that ignore the groups hide how little that says
# about age:

# %%
mixed = model.fit("mixed")
fits = {
    "ignoring groups": model.fit(cov_type="nonrobust"),
    "OLS with groups": res,
    "mixed": mixed,
}
age = {
    name: fit.band_effects(bands).loc[("Age", "fast")]
    for name, fit in fits.items()
}
pd.DataFrame(age).T.drop(columns="pvalue").round(4)

# %% [markdown]
# OLS and the mixed model both have cluster-robust errors, and agree: ignoring the groups makes the
# error four times too small. The mixed model also shows how people differ:

# %%
people = mixed.group_effects()
figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3), layout="constrained"
)
left.plot(people["freq"], people["curves"].T, lw=0.8)
left.set(
    xlabel="Frequency (Hz)",
    ylabel="Log power",
    title="Each person's own curve",
)
right.plot(people["freq"], people["share"])
_ = right.set(
    xlabel="Frequency (Hz)",
    ylim=(0, 1),
    title="Share of variance between people",
)

# %% [markdown]
# ## What leakage does
#
# Above 30 Hz these filtered recordings hold only rounding noise, on which foam can have no effect.
# The plain periodogram shows one all the same, because power leaks there from the lowest
# frequencies.

# %%
figure, axes = plt.subplots(
    1, 2, figsize=(8, 3), sharey=True, layout="constrained"
)
ways = {
    'periodogram="raw"': {"periodogram": "raw"},
    "the default windows": {},
}
for ax, (title, way) in zip(axes, ways.items(), strict=True):
    whole = CepstralModel.from_formula(
        "cop ~ Vision + Surface", long, **way, **layout
    )
    whole.fit().plot_effects("Surface", ax=ax)
    ax.set_title(f"Foam, with {title}")

# %% [markdown]
# ## Conclusion
#
# Foam multiplies the power of sway about tenfold below 4 Hz, and two- to threefold above 5 Hz.
# Open eyes take part of that away. People differ markedly and consistently, and these 17 cannot
# settle the effect of age.
