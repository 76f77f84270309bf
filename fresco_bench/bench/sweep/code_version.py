"""A digest of the source that computes a run, and of no other."""

import ast
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path

from fresco_bench.bench import trial
from fresco_bench.bench.simulate import degradations
from fresco_bench.bench.spec import RunSpec
from fresco_bench.two_stage import TwoStageMethod


def code_version(spec: RunSpec) -> str:
    """Covers simulation, scoring and the run's plugins. A dataset is covered by its pixels."""
    method, _, metrics = trial.prepare(spec)
    plugins: list[type] = [type(plugin) for plugin in (method, *degradations(spec), *metrics)]
    if isinstance(method, TwoStageMethod):
        plugins += [method.unmixer, method.translator]
    modules = {base.__module__ for plugin in plugins for base in plugin.__mro__}
    return source_digest(frozenset({trial.__name__, *modules}))


@cache
def source_digest(modules: frozenset[str]) -> str:
    """Of these loaded modules and of all that they import, at any depth, from their own packages."""
    packages = {name.partition(".")[0] for name in modules} - sys.stdlib_module_names
    waiting, seen, digests = set(modules), set(), []
    while waiting:
        name = waiting.pop()
        seen.add(name)
        if name.partition(".")[0] in packages and (file := _file(name)):
            digest, imports = _read(name, file)
            digests.append(digest)
            waiting |= imports - seen
    return sha256("".join(sorted(digests)).encode()).hexdigest()[:12]


def _file(module: str) -> Path | None:
    """Found without importing, which would load the numerics."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file)
    package, *parts = module.split(".")
    stems = [Path(folder, *parts) for folder in getattr(sys.modules.get(package), "__path__", [])]
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_suffix(".py")))
    return next((file for file in files if file.is_file()), None)


@cache
def _read(module: str, file: Path) -> tuple[str, set[str]]:
    if file.suffix != ".py":
        return sha256(file.read_bytes()).hexdigest(), set()
    tree = _WhatRuns().visit(ast.parse(file.read_bytes()))
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    return sha256(ast.unparse(tree).encode()).hexdigest(), set(_imports(ast.walk(tree), package))


def _imports(nodes: Iterable[ast.AST], package: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield source
            yield from (f"{source}.{alias.name}" for alias in node.names)


class _WhatRuns(ast.NodeTransformer):
    """Drops docstrings and what only a type checker reads. Parsing has dropped comments and layout."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        return node.orelse if ast.unparse(node.test).endswith("TYPE_CHECKING") else self.generic_visit(node)
