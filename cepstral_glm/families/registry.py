"""The built-in families, by the names that saved fits know them by."""

from typing import Any

from .base import Family
from .coherence import Coherence
from .power import Power
from .quantile import CrossQuantile, Quantile
from .supplied import SuppliedPower
from .time_varying import TimeVarying

FAMILIES: dict[str, Any] = {
    "power": Power,
    "coherence": Coherence,
    "time_varying": TimeVarying,
    "quantile": Quantile,
    "cross_quantile": CrossQuantile,
    "supplied": SuppliedPower,
}


def resolve(family: Any) -> Family:
    """Check the argument ``family``."""
    if family is None:
        return Power()
    if isinstance(family, type):
        raise TypeError(f"Pass an instance, {family.__name__}(), not the class.")
    if not isinstance(family, Family):
        raise TypeError(
            "family must come from cepstral_glm.families, or be your own subclass of "
            f"cepstral_glm.families.base.Family; got {family!r}."
        )
    return family


def name_of(family: Family) -> str | None:
    """Return the name in ``FAMILIES`` of a built-in family."""
    return next((name for name, kind in FAMILIES.items() if type(family) is kind), None)
