from pathlib import Path

import pytest

from fresco_bench._batch.ledger import Keys, Slot
from fresco_bench._batch.table import Row, read_rows
from fresco_bench.cli import _row_flags
from fresco_bench.errors import InputError

PLAIN = 'name,hsi,msi,scale,trust-map\nGrünau,a.npy,"b, c.npy",3.5,yes\n'


@pytest.fixture(autouse=True)
def _images():
    for name in ("a.npy", "b, c.npy", "d;e.npy"):
        Path(name).touch()


def rows(text, encoding="utf-8"):
    Path("pairs.csv").write_bytes(text.encode(encoding))
    return read_rows(Path("pairs.csv"), _row_flags.columns(), ["results.csv"])


def words(common=None, **cells):
    cells = {"hsi": "a.npy", "msi": "a.npy"} | cells
    row = Row("row", 2, {key.replace("_", "-"): [text] for key, text in cells.items()})
    return _row_flags.request(_row_flags.common_cells(common or {}), Path.cwd(), row).words


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace("\n", "\r"), "cp1252"),
        ("Name\tHSI\tMSI\tScale\tTrust map\nGrünau \ta.npy\tb, c.npy\t3.5\tTRUE\n", "utf-16"),
        (
            "sep=;\nFlights;;\n;;\nname;hsi;msi;--scale;aligned;;\n;;;\nGrünau;a.npy;b, c.npy;3,5;WAHR;;\n",
            "utf-8",
        ),
        (
            ',name,hsi,msi,scale,trust_map,crop,# site,notes\n0,Grünau,a.npy,"b, c.npy",3.5,1.0,NA,x,"y\nz"',
            "utf-8",
        ),
        ('name, hsi, msi, scale, trust-map\n# not yet\nGrünau, a.npy, "b, c.npy", 3.5, x\n\n', "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(text, encoding):
    (row,) = rows(text, encoding)
    assert (row.name, row.problem) == ("Grünau", "")
    assert _row_flags.request({}, Path.cwd(), row).words == (
        "--scale=3.5",
        "--trust-map",
        "--",
        "a.npy",
        "b, c.npy",
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,hsi,msi,sensr\na,b,c,d", "Did you mean 'sensor'"),
        ("name,hsi,msi,out\na,b,c,d", "Unknown column 'out'"),
        ("name,hsi\na,b", "headings hsi and msi"),
        ("hsi,msi\n,\n", "no pair"),
        ('hsi,msi\na,b\n"c,d\ne,f', "line 3: a quotation mark"),
    ],
)
def test_a_fault_of_the_whole_table_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        rows(text)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("../up,a,b", "cannot have this name"),
        ("..\\up,a,b", "cannot have this name"),
        (".batch,a,b", "cannot have this name"),
        ("FIRST,a,b", "taken by line 2"),
        (",maps/first.tif,b", "taken by line 2"),
        ("Results.csv,a,b", "the batch's own files"),
        ("second,a,", "under msi is empty"),
        ("second,a,b,c", "a cell stands under no heading"),
    ],
)
def test_a_fault_of_one_row_is_that_rows_alone(line, cause):
    first, second, third = rows(f"name,hsi,msi\nfirst,a,b\n{line}\nthird,a,b")
    assert (first.problem, third.problem) == ("", "")
    assert second.problem.startswith("Line 3: ")
    assert cause in second.problem


def test_a_cell_wins_over_a_flag_and_adds_to_a_repeatable_one():
    common = {"sensor": "rgb", "crop": True, "seed": 0, "settings": ["a=1"], "response": "a.npy"}
    assert words(common, sensor="--out=x", crop="no", set="b=2; c=3", hsi="d;e.npy:cube") == (
        f"--response={Path('a.npy').absolute()}",
        "--seed=0",
        "--sensor=--out=x",
        *("--set=a=1", "--set=b=2", "--set=c=3"),
        *("--", "d;e.npy:cube", "a.npy"),
    )


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"crop": "maybe"}, "neither yes nor no"),
        ({"hsi_value_scale": "10,000"}, "may be 10000 or 10.000"),
        ({"scale": "big"}, "--scale"),
        ({"trust_map": "yes", "aligned": "no"}, "given 2 times"),
        ({"hsi": "gone.npy"}, "gone.npy does not exist"),
    ],
)
def test_a_cell_that_cannot_be_read_names_its_line(cells, cause):
    with pytest.raises(InputError, match=f"Line 2: .*{cause}"):
        words(**cells)


def test_several_msis_reach_fuse_as_a_mosaic():
    assert words(msi="a.npy; b, c.npy") == ("--", "a.npy", "a.npy", "b, c.npy")


def test_a_key_follows_the_pixels_beside_a_header_and_not_other_files():
    def key():
        return Keys(Path("out")).of(["a.hdr"], [Path("a.hdr")])

    Path("a.hdr").touch()
    before = key()
    Path("other.img").write_text("x")
    assert key() == before
    Path("a.npy").write_text("x")
    assert key() != before


def test_an_earlier_result_does_not_pass_for_that_of_a_row_that_was_only_begun():
    slot = Slot(Path("out"), "row", "key")
    slot.folder.mkdir(parents=True)
    (slot.folder / "result.json").write_text('{"outputs": [], "seconds": 1}')
    slot.begin()
    assert slot.record() is None
    (slot.folder / "result.json").write_text('{"outputs": [], "seconds": 2}')
    assert (slot.record()["seconds"], Slot(Path("out"), "row", "other").record()) == (2, None)
