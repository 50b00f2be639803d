# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Heart failure against the norm
#
# Is one patient's heart rate variability unusual, and at which frequencies? We make norms from
# people in normal sinus rhythm, and compare others with them one by one.
#
# The data are two hours of beat-to-beat intervals from PhysioNet's databases nsr2db and chf2db
# (Goldberger et al. 2000, *Circulation* 101:e215), as redistributed in
# [RHRV-team/RHRVBook](https://github.com/RHRV-team/RHRVBook). Put the text files into a folder
# `heart_failure`, and set `CEPSTRAL_GLM_DATA` to the folder above it.

# %%
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import cepstral_glm as cg

folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "heart_failure"
paths = sorted(folder.glob("*.txt"))
people = pd.DataFrame(
    {"rr": [np.loadtxt(path) for path in paths]},
    index=[path.stem.split("_")[0] for path in paths],
)
people["ill"] = people.index.str.startswith("chf")
cohort = people[~people["ill"]][:44]
others = people.drop(cohort.index)

# %% [markdown]
# ## The norms
#
# The intervals are uncleaned, so `resample_beats` bridges ectopic beats and turns dropouts into
# gaps. These files give no ages. If they did, the formula would end in `~ age`.

# %%
options = {
    "gaps": "allow",
    "freq_range": (0.003, 0.5),
    "freq_scale": "log",
}
model = cg.CepstralModel.from_formula(
    "resample_beats(rr) ~ 1", cohort, progress=False, **options
)
norms = model.fit()

# %% [markdown]
# A saved fit is all that another laboratory needs. **It holds personal data**, namely each cohort
# member's label, spectrum and covariates, so share it only as you would share those.

# %%
with tempfile.TemporaryDirectory() as shared:
    norms.save(Path(shared) / "norms.nc")
    norms = cg.load(Path(shared) / "norms.nc")

# %% [markdown]
# ## Single people
#
# These are two patients and two healthy people. None of them is in the cohort.

# %%
_ = norms.plot_deviations(others.iloc[[0, 5, -2, -1]])

# %% [markdown]
# ## Everyone who was held out
#
# The warning names those whose recordings differ from the cohort's in ways that a fault could
# explain. Very low variability is a true sign of heart failure, but the package cannot tell it from
# a mistake in the units.

# %%
found = norms.deviations(others)
others["unusual"] = found["pvalue"].to_series() <= 0.05
pd.crosstab(others["ill"], others["unusual"])

# %%
mean_z = found["z"].sel(subject=others.index[others["ill"]]).mean("subject")
_ = mean_z.rename("Patients' mean z").plot(xscale="log", figsize=(6, 2.6))

# %% [markdown]
# **A deviation is no diagnosis.** Many patients have a spectrum that is within the usual range, and
# one healthy person in twenty does not. The p-value knows nothing of heart failure, and asks only
# whether a spectrum is rare. A classifier that is trained on both groups looks for this one disease.
# Its AUC in five folds of held-out people is:

# %%
series = people["rr"].map(cg.preprocess.resample_beats)
cepstra = cg.decoding.CepstralTransformer(fs=4, **options)
pipeline = make_pipeline(cepstra, LogisticRegression())
cross_val_score(pipeline, series, people["ill"], scoring="roc_auc").round(2)
