# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # EEG with MNE
#
# What happens to the EEG when a person moves a hand? We ask where on the scalp power changes,
# whether the 1/f background changes too, whether channels go together more or less, and when.
#
# The recordings are from Schalk et al. (2004), *IEEE Trans Biomed Eng* 51:1034. Download runs 3 and
# 7 of the first 23 people from [PhysioNet](https://doi.org/10.13026/C28G6P) (ODC-By 1.0) into a
# folder `eeg_fist`, and set `CEPSTRAL_GLM_DATA` to the folder above it. People rest (`T0`) or open and
# close the left or right fist (`T1`, `T2`) for 4 s at a time. We use the 19 channels of the 10-20 system.

# %%
import os
from pathlib import Path

import mne
import pandas as pd

from cepstral_glm import CepstralModel
from cepstral_glm.families import Coherence, TimeVarying

mne.set_log_level("error")
folder = Path(os.environ["CEPSTRAL_GLM_DATA"]) / "eeg_fist"
names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def read(person):
    paths = [folder / f"S{person:03}R{run:02}.edf" for run in (3, 7)]
    raw = mne.concatenate_raws([mne.io.read_raw_edf(p) for p in paths])
    mne.datasets.eegbci.standardize(raw)
    return raw.pick(names.split()).set_montage("easycap-M1")


raws = {person: read(person) for person in range(1, 24)}

# %% [markdown]
# A row is one person in one condition, and holds all of those epochs. We skip the first second of
# each, in which the movement starts or stops.

# %%
rows = []
for person, raw in raws.items():
    epochs = mne.Epochs(raw, tmin=1, tmax=4, baseline=None)
    rows += [(person, 0, epochs["T0"]), (person, 1, epochs["T1", "T2"])]
data = pd.DataFrame(rows, columns=["person", "moving", "eeg"])

options = {"freq_range": (1, 40), "progress": False}
res = CepstralModel.from_formula(
    "eeg ~ moving", data, groups="person", **options
).fit()
res.summary()

# %% [markdown]
# ## Where on the scalp
#
# Both plots allow for looking at all channels and frequencies at once.

# %%
_ = res.plot_effects("moving")

# %%
bands = {"mu": (8, 13), "beta": (15, 30)}
_ = res.plot_topomap("moving", bands)

# %% [markdown]
# `ranges` lists where the band leaves out zero. The cluster test asks only whether there is an
# effect somewhere, so a cluster's edges are not the effect's.

# %%
res.ranges().loc["moving"].loc[["C3", "C4"]].round(2)

# %%
res.clusters("moving").drop(columns="channels").head(3).round(3)

# %% [markdown]
# Is the change larger over the motor areas than at the back of the head, or on one side?

# %%
motor, back = ["C3", "C4"], ["O1", "O2"]
regions = {"motor": motor, "back": back, "C4 - C3": {"C4": 1, "C3": -1}}
res.regions(regions).band_effects(bands).loc["moving"].round(3)

# %% [markdown]
# ## Does the mu rhythm slow, or weaken?
#
# Not everyone has a peak, and moving can erase it. The warning counts those recordings. The mixed
# model keeps the comparison within people, although some then have one value.

# %%
mu = {"mu": (7, 14)}
mixed = res.model.fit("mixed")
over_motor = mixed.regions({"motor": motor}).sel(channel="motor")
over_motor.peak_effects(mu).loc["moving"].round(3)

# %%
values = data.join(over_motor.features(peaks=mu))
heights = values.pivot(index="moving", columns="person", values="mu_height")
ax = heights.plot(legend=False, color="grey", marker="o")
_ = ax.set(xlabel="", ylabel="Height of the mu peak (log power)")
_ = ax.set_xticks([0, 1], ["rest", "moving"])

# %% [markdown]
# ## The rhythms, or the background?
#
# Power in a band can fall because a rhythm weakens, or because the 1/f background beneath it does.
# We fit the background on both sides of the rhythms, over the left motor cortex.

# %%
line = {"freq_range": (2, 40), "exclude": [(7, 30)]}
c3 = res.sel(channel="C3")
c3.aperiodic(**line).round(3)

# %%
_ = c3.plot_effects("moving", relative=line)

# %% [markdown]
# Near the eyes and the temples the spectrum is no straight line, as the warning says.

# %%
_ = res.plot_topomap("moving", aperiodic=line, show="exponent")

# %% [markdown]
# ## Coherence
#
# We name the pairs in advance: the two motor areas with each other, and each with the midline.

# %%
pairs = Coherence([("C3", "C4"), ("C3", "Cz"), ("C4", "Cz")])
coherence = CepstralModel.from_formula(
    "eeg ~ moving", data, groups="person", family=pairs, **options
).fit()
coherence.band_effects(bands).loc["moving"].round(3)

# %% [markdown]
# ## When
#
# Now a row is a person, with epochs from 2 s before each cue to 4 s after it. There are no
# covariates: the intercept, less its mean before the cue, is the typical person's change. A window of
# half a second resolves only 2 Hz, and the fit warns of that; here we want the timing.

# %%
around = [
    mne.Epochs(raw, tmin=-2, tmax=4, baseline=None, picks=["C3", "C4"])
    for raw in raws.values()
]
trials = pd.DataFrame({"eeg": [one["T1", "T2"] for one in around]})
change = CepstralModel.from_formula(
    "eeg ~ 1", trials, family=TimeVarying(0.5), **options
).fit()
_ = change.plot_effects(baseline=(-1.5, -0.25))

# %%
times = {"moving": (0.5, 2.5)}
change.band_effects(
    bands, times=times, baseline=(-1.5, -0.25), scale="ratio"
)[["estimate", "lower", "upper"]].round(2)

# %% [markdown]
# ## For the paper
#
# `res.report("eeg.html")` writes the first fit's figures and tables to one file, with this paragraph.

# %%
res.methods()

# %% [markdown]
# ## Conclusion
#
# Moving a hand takes about a quarter off the power of the mu rhythm over both motor areas, and a fifth
# off that of beta. The rhythms themselves weaken: the 1/f line beneath them shows no clear change. The mu peak
# is faint in these people; neither its frequency nor its height
# clearly changes, so here the band is the better measure. Beta falls
# within half a second of the cue, and mu follows.
#
# Coherence between the motor channels rises. That need not mean that the areas talk more: when each one's own
# rhythm fades, what all electrodes share, such as the reference, makes up more of the rest.
