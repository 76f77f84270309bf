from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io

from fresco_bench import InputError
from fresco_bench.io import sensors
from fresco_bench.io.tables import as_response, read_table, read_wavelengths
from fresco_bench.io.toml_files import merge_flags

MATRIX = np.array([[0.25, 0.75, 0, 0, 0], [0, 0, 0.5, 0.125, 0.375]])
CENTRES = np.array([450.0, 500, 550, 600, 650])


def response(text, encoding="utf-8", wavelengths=CENTRES):
    Path("r.csv").write_bytes(text.encode(encoding))
    return as_response(read_table("r.csv"), "r.csv", 2, (len(wavelengths),), wavelengths)


def as_text(table, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


@pytest.mark.parametrize(
    "table", [MATRIX, MATRIX.T, np.vstack([CENTRES, MATRIX]), np.vstack([CENTRES, MATRIX]).T]
)
@pytest.mark.parametrize(
    ("separator", "decimal", "end", "encoding", "title"),
    [
        (",", ".", "\n", "utf-8", ""),
        (", ", ".", "\r\n", "utf-8-sig", "Réponse,blue,red\n"),
        (";", ",", "\r\n", "cp1252", "Réponse 2024\n\n"),
        ("\t", ",", "\r", "utf-16", "# a comment\n"),
        ("  ", ".", "\n", "utf-16-le", ""),
    ],
)
def test_every_form_gives_the_same_matrix(table, separator, decimal, end, encoding, title):
    text = title + as_text(table, separator).replace(".", decimal)
    assert_allclose(response(text.replace("\n", end), encoding), MATRIX)


def test_labels_and_arrays():
    assert_allclose(response(f"blue,{as_text(MATRIX[:1])}red,{as_text(MATRIX[1:])}"), MATRIX)
    np.save("r.npy", MATRIX.T)
    io.savemat("r.mat", {"P": MATRIX})
    for name in ("r.npy", "r.mat"):
        assert_allclose(as_response(read_table(name), name, 2, (5,), None), MATRIX)


def test_curves_are_sampled_at_the_wavelengths_of_the_hsi():
    fine = np.arange(400, 701)
    curves = np.column_stack([fine, fine <= 510, fine >= 540]).astype(float)
    assert_allclose(response(as_text(curves)), [[1 / 2, 1 / 2, 0, 0, 0], [0, 0, 1 / 3, 1 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.2,O.8,0,0,0\n0,0,1,0,0\n", "line 1: 'O.8' is not a number"),
        ("1,0,0,0,0\n0,1,0\n", "line 2: 3 values"),
        ("1,0,0\n0,1,0\n", r"shape \(2, 3\).*shape \(2, 5\)"),
        ("1,0,0,0,0\n0,0,0,0,0\n", "no weight"),
        ("450,1\n500,1\n550,0\n600,0\n650,0\n", "first column of wavelengths and then 2 curves"),
        ("1,1\n2,1\n3,0\n4,0\n5,0\n", "first column of wavelengths and then 2 curves"),
        ("", "no table"),
        ("450,#DIV/0!,#DIV/0!\n500,1,0\n550,0,1\n", "line 1: .#DIV/0!. is not a number"),
        ("nm,a,b\n#DIV/0!,1,0\n500,1,0\n550,0,1\n", "line 2: .#DIV/0!. is not a number, in column 1"),
        ("450,1,0\n,1,0\n550,0,1\n", "line 2: a cell is empty, in column 1"),
        (",0.1,0.2\n500,1,0\n550,0,1\n", "line 1: a cell is empty, in column 1"),
    ],
)
def test_faults_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        response(text)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("latin-1", "\r")])
def test_configs_are_read_alike_and_flags_win(encoding, end, caplog):
    caplog.set_level("INFO", "fresco_bench")
    Path("c.toml").write_bytes(
        'out = "café"\nseed = 1\n[options]\nsteps = 3\nwidth = 2\n'.replace("\n", end).encode(encoding)
    )
    merged = merge_flags(Path("c.toml"), {"out": None, "seed": 2}, {"width": 5})
    assert merged == {"out": "café", "seed": 2, "options": {"steps": 3, "width": 5}}
    assert ("read as Latin-1" in caplog.text) == (encoding == "latin-1")


def test_a_sensor_averages_a_sloping_spectrum_to_its_centres_where_detectors_overlap():
    wavelengths = np.r_[400:680:10, 655:1000:10].astype(float)
    bands = sensors.choose_bands("sentinel-2a", count=4)
    assert list(bands) == ["B2", "B3", "B4", "B8"]
    assert_allclose(sensors.response_of(bands, wavelengths) @ wavelengths, [492, 560, 664.5, 835], atol=1.5)


def wavelengths(text):
    Path("w.csv").write_text(text)
    return read_wavelengths("w.csv")


@pytest.mark.parametrize(
    "text",
    [
        "8 426.5 11\n57 925.5 11\n77 1000 11\n224 2395.5 10\n",
        "band,fwhm,wavelength\n1,9.8,426.5\n2,9.9,925.5\n3,10,1000\n4,11,2395.5\n",
        "Band  Min (nm)  Centre (nm)\n1 420 426.5\n2 920 925.5\n3 995 1000\n4 2390 2395.5\n",
        'wavelength\n426.5\n925.5\n"1,000"\n"2,395.5"\n',
        "426,5\n925,5\n1000,0\n2395,5\n",
        "fwhm;9,8;9,9;10;11\nwavelength;426,5;925,5;1.000;2.395,5\n",
        "B1,426.5,good\nB2,925.5,good\nB3,1000,noisy\nB4,2395.5,good\n",
    ],
)
def test_the_column_of_wavelengths_is_found(text):
    assert_allclose(wavelengths(text), [426.5, 925.5, 1000, 2395.5])


@pytest.mark.parametrize(
    "text",
    [
        "8\n9\n77\n224\n",
        "426.5\n925.5\n1.2\n",
        "band,fwhm,wavelength\n1,9.8,\n2,9.9,\n3,10,\n",
        "1 9.8\n2 9.9\n3 10\n",
        "420 426\n920 925\n995 1000\n",
    ],
)
def test_implausible_or_ambiguous_wavelengths_are_refused(text):
    with pytest.raises(InputError, match="wavelength"):
        wavelengths(text)
