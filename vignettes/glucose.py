# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Glucose with gaps
#
# Does a day of blood glucose already look different in people who later get diabetes?
#
# The data are from Colás et al. (2019),
# [*PLoS ONE* 14:e0225817](https://doi.org/10.1371/journal.pone.0225817) (CC BY 4.0): 208 adults,
# measured every 5 minutes for one or two days. Unpack the article's supporting files into a folder
# `glucose`, and set `CEPSTRAL_GLM_DATA` to the folder above it. The file `case  <n>.csv` belongs to the
# n-th *row* of the clinical table, whose own labels skip a number.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from cepstral_glm import CepstralModel
from cepstral_glm.families import CrossQuantile, Quantile

folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "glucose"
people = pd.read_csv(folder / "clinical_data.txt", sep=" ")
people.index = range(1, len(people) + 1)
people["diabetes"] = people["T2DM"].astype(int)
people["glucose"] = [
    pd.read_csv(folder / f"case  {row}.csv")["glucemia"].to_numpy(float)
    for row in people.index
]
people = people.drop(18)  # its file is a copy of the one before it
missing = people["glucose"].map(lambda x: np.isnan(x).mean())
print(f"{people['diabetes'].sum()} later had diabetes.")
print(f"{(missing > 0).sum()} series have gaps.")

# %%
figure, ax = plt.subplots(figsize=(8, 2.3), layout="constrained")
example = people.loc[missing.idxmax(), "glucose"]
_ = ax.plot(np.arange(len(example)) / 12, example)
_ = ax.set(xlabel="Hours", ylabel="Glucose (mg/dl)")

# %% [markdown]
# ## The size of the swings
#
# `gaps="allow"` keeps the series with gaps, and `mark_outliers` turns the sensor's glitches into more
# gaps. With 12 samples an hour, frequencies are in cycles per hour. Meals and sleep are slow, so a
# log axis puts the detail where it matters.

# %%
options = {
    "fs": 12,
    "freq_unit": "cycles per hour",
    "freq_scale": "log",
    "gaps": "allow",
    "progress": False,
}
formula = "mark_outliers(glucose) ~ diabetes + center(age)"
res = CepstralModel.from_formula(formula, people, **options).fit()
res.summary()

# %%
figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
res.plot_spectra({"diabetes": [0, 1], "age": 60}, ax=axes[0])
_ = res.plot_effects("diabetes", scale="ratio", ax=axes[1])

# %%
bands = {"4 to 24 hours": (1 / 24, 1 / 4), "10 to 60 minutes": (1, 6)}
table = res.band_effects(bands, power="total", scale="ratio")
table.loc["diabetes"].round(3)

# %% [markdown]
# ## The timing of highs and lows
#
# Quantile spectra ignore how large the swings are. They ask how the times below a person's own
# 10th, 50th and 90th centile cluster and recur. Glucose is recorded in whole numbers, so the fit names a few
# people whose ties move the lowest level.

# %%
formula = "glucose ~ diabetes + center(age)"
timing = CepstralModel.from_formula(
    formula, people, family=Quantile(), **options
).fit()
_ = timing.plot_effects("diabetes")
timing.anova().loc[["diabetes"], ["pvalue"]]

# %% [markdown]
# Does glucose rise as it falls? If it did, the imaginary part between two levels would be zero. We look at 0.5 and
# 0.9, after finding nothing between 0.1 and 0.9. The default K serves the covariates, which have no effect here,
# so we give one that shows the shape of everybody's curve.

# %%
family = CrossQuantile([(0.5, 0.9)])
skew = CepstralModel.from_formula(
    formula, people, family=family, k=6, **options
).fit()
_ = skew.plot_effects(["Intercept", "diabetes"])
skew.anova()[["pvalue"]]

# %% [markdown]
# ## Conclusion
#
# In the 17 people who later had diabetes, the slow swings have about 1.7 times the power (95% interval 1.2 to
# 2.5). The test that looks at all frequencies gives p = 0.04, which is modest evidence from so few people. The
# timing of highs and lows does not clearly differ (p = 0.08). In everyone, glucose is not the same played
# backwards, most clearly over periods of about an hour.
