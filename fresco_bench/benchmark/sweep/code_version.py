"""A digest of the source that computes a run, and of no other. Where a file lies is no part of it."""

import ast
import sys
from functools import cache
from hashlib import sha256
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from fresco_bench.benchmark import scored_run
from fresco_bench.engine.align_first import unwrapped
from fresco_bench.plugin_host.two_stage import TwoStageMethod
from fresco_bench.simulation.degrading import degradations
from fresco_bench.simulation.protocol import RunSpec

OWN_PREFIX = "fresco_"
FRONT_DOOR = "fresco_bench"
"""Its `__init__` only says where the public names live."""


def code_version(spec: RunSpec) -> str:
    """Covers simulation, scoring and the run's plugins. A dataset is covered by its pixels."""
    method, _, metrics = scored_run.prepare(spec)
    method = unwrapped(method)
    plugins: list[type] = [type(plugin) for plugin in (method, *degradations(spec), *metrics)]
    if isinstance(method, TwoStageMethod):
        plugins += [method.unmixer, method.translator]
    modules = {base.__module__ for plugin in plugins for base in plugin.__mro__}
    return source_digest(frozenset({scored_run.__name__, *modules}))


@cache
def source_digest(modules: frozenset[str]) -> str:
    """Of these loaded modules and of all that they import, at any depth, from their own packages."""
    # Ours are left out of the set, so that `_read` has their files from any earlier call.
    others = (name.partition(".")[0] for name in modules if not name.startswith(OWN_PREFIX))
    packages = frozenset(others) - sys.stdlib_module_names
    waiting, seen, digests = set(modules), {FRONT_DOOR}, set()
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        if _is_own(name, packages) and (file := _file(name)):
            digest, imports = _read(name, file, packages)
            digests.add(digest)
            waiting |= imports
    return sha256("".join(sorted(digests)).encode()).hexdigest()[:12]


def _is_own(module: str, packages: frozenset[str]) -> bool:
    return module.partition(".")[0] in packages or module.startswith(OWN_PREFIX)


def _file(module: str) -> Path | None:
    """Found without importing, which would load the numerics."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file)
    package, *parts = module.split(".")
    if package in sys.modules:
        folders = getattr(sys.modules[package], "__path__", [])
    else:
        folders = getattr(find_spec(package), "submodule_search_locations", None) or []
    stems = [Path(folder, *parts) for folder in folders]
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_suffix(".py")))
    return next((file for file in files if file.is_file()), None)


@cache
def _read(module: str, file: Path, packages: frozenset[str]) -> tuple[str, set[str]]:
    """The file's digest, which is empty if it only passes names on; and the modules that it may import."""
    if file.suffix != ".py":
        return sha256(file.read_bytes()).hexdigest(), set()
    tree = ast.parse(file.read_bytes())
    imports = _Imports(module if file.name == "__init__.py" else module.rpartition(".")[0], packages)
    code = ast.unparse(imports.visit(_WhatRuns().visit(tree)))
    return code and sha256(repr([code, sorted(imports.names)]).encode()).hexdigest(), imports.modules


class _Statements(ast.NodeTransformer):
    """Does not descend into expressions, which are most of a tree and hold no statement."""

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, ast.expr) else super().visit(node)


class _Imports(_Statements):
    """Takes the imports out. It keeps what they bind, and where that comes from only if it is another's code."""

    def __init__(self, package: str, own: frozenset[str]) -> None:
        self._package, self._own = package, own
        self.names: set[str] = set()
        self.modules: set[str] = set()

    def visit_Import(self, node: ast.Import) -> None:
        self.modules |= {alias.name for alias in node.names}
        self.names |= set(map(ast.unparse, node.names))

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        source = node.module or ""
        if node.level and self._package:
            source = resolve_name("." * node.level + source, self._package)
        origin = "" if _is_own(source, self._own) else source
        self.modules |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
        self.names |= {f"{origin} {ast.unparse(alias)}" for alias in node.names}


class _WhatRuns(_Statements):
    """Drops docstrings, `__all__` and what only a type checker reads. Parsing has dropped comments and layout."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        return None if getattr(node.targets[0], "id", None) == "__all__" else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        return node.orelse if ast.unparse(node.test).endswith("TYPE_CHECKING") else self.generic_visit(node)
