import sys

import pytest

from fresco_bench.bench.sweep import code_version
from fresco_bench.bench.sweep.suite import expand, read_suite, shipped
from fresco_bench.plugin import Dataset, Method
from fresco_bench.registry import registry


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
    assert set(read_suite("all-methods")["method"]) == built_in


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
