"""docs/api.md defines what is public, so it must list every public name, and only once."""

import importlib
import re
from pathlib import Path

import pytest

import cepstral_glm
from cepstral_glm import CepstralModel, CepstralResults
from cepstral_glm.report.render import Summary

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"


@pytest.fixture(scope="module")
def listed():
    text = PAGE.read_text(encoding="utf-8")
    blocks = re.findall(r"^\.\. (?:current)?module:: (\S+)$(.*?)^```", text, re.M | re.S)
    return [
        f"{module}.{name}"
        for module, block in blocks
        for name in re.findall(r"^   (\w[\w.]*)$", block, re.M)
    ]


@pytest.mark.parametrize(
    ("module", "cls"),
    [
        ("cepstral_glm", CepstralModel),
        ("cepstral_glm", CepstralResults),
        ("cepstral_glm.report.render", Summary),
    ],
)
def test_every_public_member_is_listed(listed, module, cls):
    prefix = f"{module}.{cls.__name__}."
    members = {prefix + name for name in dir(cls) if not name.startswith("_")}
    assert {name for name in listed if name.startswith(prefix)} == members


def test_every_exported_name_is_listed(listed):
    modules = ["datasets", "estimators", "families", "preprocess", "simulate"]
    exported = {f"cepstral_glm.{n}" for n in {*cepstral_glm.__all__} - {*modules, "__version__"}}
    for name in modules:
        module = importlib.import_module(f"cepstral_glm.{name}")
        exported |= {f"{module.__name__}.{member}" for member in module.__all__}
    assert exported - {*listed} == set()


def test_no_name_is_listed_twice(listed):
    assert len(listed) == len({*listed})
