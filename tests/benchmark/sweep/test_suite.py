import sys

import pytest

from fresco_bench.benchmark.sweep import code_version
from fresco_bench.benchmark.sweep.suite import expand, read_suite, shipped
from fresco_bench.plugin import Dataset, Method
from fresco_bench.plugin_host.registry import registry


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_suite_expands_and_can_be_pointed_at_any_dataset(name):
    suite = read_suite(name)
    assert suite["description"]
    assert {spec.dataset for spec in expand(suite)} <= set(registry().of(Dataset))
    assert {spec.dataset for spec in expand(suite, {"dataset": ["samson"], "seed": [0]})} == {"samson"}


def test_all_methods_has_every_built_in():
    built_in = {
        name
        for name, method in registry().of(Method).items()
        if method.__module__.startswith(("fresco_plugins", "fresco_baselines"))
    }
    # A fusion network needs other scenes with the same bands, which Indian Pines does not have.
    assert {spec.method for spec in expand(read_suite("all-methods"))} == built_in - {"ssr-net"}
    assert "ssr-net" in {spec.method for spec in expand(read_suite("supervised"))}


def test_the_papers_table():
    specs = expand(read_suite("terrain"), {"method": ["fresco"]})
    assert len({(spec.degradation, spec.seed) for spec in specs if spec.hide_offset}) == len(specs) == 15


def test_options_reach_the_methods_that_have_them_and_flags_win():
    suite = {"method": ["lanczos", {"name": "fresco", "options": {"translator": {"steps": 7, "batch": 3}}}]}
    assert [spec.options for spec in expand(suite, {}, {"steps": [9]})] == [
        {},
        {"translator.batch": 3, "steps": 9},
    ]


def test_a_named_entry_keeps_its_options_and_another_does_not_inherit_them():
    flags = {"method": ["lanczos"], "degradation": ["gaussian", "box"]}
    specs = expand(read_suite("misalignment"), flags)
    assert {spec.degradation: spec.degradation_options for spec in specs} == {
        "gaussian": {"sigma": 0.3},
        "box": {},
    }


def test_the_code_version_follows_imports_and_nothing_else(tmp_path, monkeypatch):
    (package := tmp_path / "some_methods").mkdir()
    sources = {"__init__": "", "mine": "def f():\n    from . import part", "part": "A = 1", "other": "B = 1"}
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    __import__("some_methods.mine")

    def after(name, source):
        (package / f"{name}.py").write_text(source)
        code_version._read.cache_clear()
        return code_version.source_digest.__wrapped__(frozenset({"some_methods.mine"}))

    first = after("part", "A = 1")
    assert after("other", "B = 2") == after("part", '"""Words."""\nA = (1)  # More.') == first
    assert after("part", "A = 2") != first
    assert "some_methods.part" not in sys.modules


def test_moving_a_module_leaves_the_code_version(tmp_path, monkeypatch):
    def version(package, **sources):
        for name, source in sources.items():
            (path := tmp_path / package / f"{name.replace('_in_', '/')}.py").parent.mkdir(
                parents=True, exist_ok=True
            )
            path.write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        return code_version.source_digest(frozenset({f"{package}.mine"}))

    first = version(
        "here", __init__="", mine="from math import e\nfrom here.part import A\nB = A", part="A = 1"
    )
    moved = {
        "__init__": "",
        "part": "from .deep.part import A\n__all__ = ['A']",
        "deep_in___init__": "",
        "deep_in_part": "A = 1",
    }
    assert version("there", mine="from .part import A\nfrom math import e\nB = A", **moved) == first
    assert version("other", mine="from .part import A\nfrom cmath import e\nB = A", **moved) != first
    changed = moved | {"deep_in_part": "A = 2"}
    assert version("changed", mine="from .part import A\nfrom math import e\nB = A", **changed) != first


def test_flags_add_to_a_suites_flaws_and_a_method_without_chance_runs_once():
    flaws = expand(read_suite("realistic"), {"flaws": {"warp": 0}})[0].flaws
    assert (flaws.warp, flaws.hsi_noise) == (0, 30)
    specs = expand(read_suite("real-pairs"))
    assert [{spec.seed for spec in specs if spec.method == name} for name in ("gsa", "cnmf")] == [
        {0},
        {0, 1, 2},
    ]
