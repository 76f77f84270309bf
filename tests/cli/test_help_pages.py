import re

import pytest
import typer

from fresco_bench.cli import COMMANDS, app


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_each_flag_once_and_ends_with_examples_that_use_them(cli, name):
    listing, examples = cli(name, "--help").out.split("Examples:\n")
    flags = [
        each.opts[0] for each in typer.main.get_command(app).commands[name].params if each.opts[0][0] == "-"
    ]
    assert sorted(re.findall(r"^  (--[a-z-]+)", listing, re.MULTILINE)) == sorted([*flags, "--help"])
    assert examples.startswith(f"  fresco-bench {name}")
    assert set(re.findall(r"--[a-z-]+", examples)) <= set(flags)


def test_the_common_flags_of_fuse_come_first_and_no_group_is_long(cli):
    groups = cli("fuse", "--help").out.split("\n\n")[3:-1]
    assert groups[0].startswith("Common:\n  --out")
    assert max(group.count("\n  --") for group in groups) <= 10
