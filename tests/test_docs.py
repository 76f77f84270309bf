"""The examples in the docs work, and their links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest
import typer

from fresco_bench.benchmark.sweep.suite import expand, read_suite
from fresco_bench.cli import COMMANDS, app

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("reports/*.md")])
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts}
    for name, command in typer.main.get_command(app).commands.items()
}

pytestmark = pytest.mark.usefixtures("own_registry")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples(page, cli):
    for language, title, code in BLOCK.findall(text_of(page)):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                done = cli(*shlex.split(line.removeprefix("fresco-bench ")))
                assert done.status == 0, f"{line}\n{done.err}"
        elif language == "toml":
            Path("example.toml").write_text(code)
            if "method = [" in code:
                assert expand(read_suite("example.toml"), {}, {})
            else:
                quick = ["--task", "msr", "--metric", "psnr", "--no-track", "--json"]
                assert json.loads(cli("run", "--config", "example.toml", *quick).out)["metrics"]


@each_page
def test_commands_that_are_not_run_have_real_flags(page):
    for command, rest in re.findall(r"fresco-bench ([a-z]+) ([^`\n]*--[^`\n]*)", text_of(page)):
        assert set(re.findall(r"--[a-z-]+", rest)) <= FLAGS[command]


@each_page
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def test_every_command_is_listed():
    assert all(f"| `{name}" in text_of(ROOT / "docs/cli.md") for name in COMMANDS)
