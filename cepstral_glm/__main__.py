"""The demo: fit the simulated sway study, print the summary and save the effect plot."""

from . import CepstralModel, datasets

if __name__ == "__main__":
    data = datasets.make_sway_study(seed=0)
    res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
    print("A simulated study of postural sway\n")
    print(res.summary())
    figure = res.plot_effects()
    figure.suptitle("Simulated study of postural sway")
    figure.savefig("effects.png", dpi=150)
    print("\nSaved the effect curves as effects.png")
