"""Case files as people write them read alike, and faulty ones are refused with their line."""

import re

import numpy as np
import pytest
from case_samples import AC, HYBRID, edited, load_quietly, load_text

from softsplit.cases import InputError
from softsplit.cases.formats.matlab import expressions
from softsplit.common import text

ROW = "7 1 90.5 0 0 0 1 1 0 345 1 1.1 0.9;"
COMMENTED = "% Zürich – 5 €\n" + HYBRID
SAME = {
    "dc names": edited("busdc =", "dcbus =", "convdc =", "dcconv =", "branchdc =", "dcbranch ="),
    "braces": edited("[", "{", "]", "}"),
    "commas": re.sub(r"(?<=\d) (?=[-\d])", ", ", HYBRID),
    "bare commas": re.sub(r"(?<=\d) (?=[-\d])", ",", HYBRID),
    "tabs": edited(" ", "\t"),
    "no semicolons": edited(";", ""),
    "one line": edited("[\n", "[", ";\n  ", "; ", ";\n]", "]"),
    "continuation": edited("90.5 0", "90.5... load ]\n 0", "= 100", "= ...\n100"),
    "block comments": edited(ROW, f"%{{\n8 1 5;\n %{{\n];\n %}}\n9 1 5;\n%}}\n{ROW}"),
    "commented row": edited(ROW, f"% {ROW}\n{ROW} % it's [sic]"),
    "number forms": edited("90.5", "+9.05D1", "0.25", ".25", " 80 ", " 8.e+1 ", "99 -99", "Inf -Inf"),
    "version 1": edited(
        *("mpc = sample", "[baseMVA, bus, gen, branch, areas, gencost] = sample"),
        *("mpc.version = '2';", "", "mpc.", "", " -360 360", ""),
    ),
    "script": edited("function mpc = sample", ""),
    "other struct": edited("mpc", "grid"),
    "return": HYBRID + "return;\nend\n",
    "names": HYBRID + "mpc.bus_name = {'a % ]}'; 'it''s'; \"c = d\"};",
    "reordered columns": edited(
        *("fbusdc tbusdc rateA status", "name STATUS rateA tbusdc fbusdc"),
        *("[\n  1 2 45 1;\n]", "{'north link' 1 45 2 1}"),
    ),
    "reordered ac columns": edited(
        *("mpc.gen =", "%column_names% gen_bus pg qg qmax qmin vg mbase gen_status pmin pmax\nmpc.gen ="),
        *("200 0;", "0 200;", "150 5;", "5 150;"),
    ),
    "header inside": edited("%column_names% busdc_i Pdc\nmpc.busdc = [", "mpc.busdc = [ %column_names% busdc_i Pdc"),
    "header above a scalar": edited("mpc.busdc", "mpc.dcpol = 2;\nmpc.busdc"),
    "expressions": edited("90.5", "100 - 9.5", "0.25", "1/4", "= 100;", "= 50 * 2;", " 80 ", " (70 +10) "),
    "crlf": edited("\n", "\r\n"),
    "cr": edited("\n", "\r"),
    **{name: COMMENTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
}


@pytest.mark.parametrize("variant", SAME)
def test_spelling_does_not_matter(tmp_path, variant):
    grid = load_text(tmp_path, SAME[variant])
    assert grid == load_text(tmp_path, HYBRID)
    assert grid.notes == ()


REFUSED = [
    (AC + "mpc = scale_load(2, mpc);", 22, "not run"),
    (AC + "mpc.baseMVA = 10;", 22, "replaces mpc.baseMVA on line 3"),
    (AC + "return\nmpc.dcline = [];", 23, "after the end"),
    (AC + "old.dcline = [];", 22, "not part of the case"),
    (AC + "%{\n", 22, "never closed"),
    (AC + "mpc.notes = [1 2\nmpc.dcline = [1 2];", 22, "never closed"),
    (edited("= 100;", "= 100,5;"), 3, "not run"),
    (edited("= 100;", "= 0;"), 3, "above 0"),
    (edited("'2'", "'3'"), 2, "version"),
    (edited("0.9;\n];", "0.9;\n] / 1e3;"), 4, "whole number"),
    (edited("90.5", "90.5MW"), 6, "not a number"),
    (edited("90.5", "9.0.5"), 6, "not a number"),
    (edited("90.5", "9_0"), 6, "not a number"),
    (edited("90.5", "NaN"), 6, "Pd in mpc.bus is NaN"),
    (edited("90.5", "Inf"), 6, "Pd in mpc.bus is inf"),
    (edited("90.5 0", "90.5"), 6, "12 values"),
    (edited("0 0.", "0 0,"), 14, "decimal commas"),
    (edited("30 2 60", "7 2 60"), 7, "bus 7 occurs twice"),
    (edited("30 2 60", "30.5 2 60"), 7, "whole number"),
    (edited("30 2 60", "30 5 60"), 7, "bus type"),
    (edited("7 30 0", "7 41 0"), 15, "branch 2 is connected to bus 41"),
    (edited("7 30 0", "7 7 0"), 15, "starts and ends"),
    (edited("30 0 0 99", "31 0 0 99"), 11, "generator 2 is connected to bus 31"),
    (edited(" 70 ", " -70 "), 15, "rateA"),
    (edited("70 0 0 0 0 1", "70 0 0 0 0 2"), 15, "status"),
    (edited("150 5", "150 151"), 11, "Pmin = 151 and Pmax = 150"),
    (edited("3 0 30 4", "3 -1 30 4"), 20, "not convex"),
    (edited("3 0 30 4", "4 1 30 4"), 20, "degree"),
    (edited("3 0 30 4", "7 0 30 4"), 20, "needs 7 values"),
    (edited("3 0 30 4", "3 0 NaN 4"), 20, "NaN"),
    (edited("2 0 0 3 0 30 4 0 0 0", "1 0 0 3 0 0 50 900 150 1000"), 20, "not convex"),
    (edited("2 0 0 3 0 30 4 0 0 0", "1 0 0 3 0 0 50 900 50 1000"), 20, "do not increase"),
    (edited("  2 0 0 3 0 30 4 0 0 0;\n", ""), 18, "1 rows for 2 generators"),
    (AC[: AC.index("mpc.gencost")], 17, "add `mpc.gencost"),
    (AC[: AC.index("  7 30")], 13, "truncated"),
    (HYBRID[: HYBRID.index("%column_names% fbusdc")], 31, "without branchdc"),
    (edited("  2 0;", "  1 0;"), 25, "DC bus 1 occurs twice"),
    (edited("2 7 1 40", "3 7 1 40"), 30, "DC bus 3"),
    (edited("2 7 1 40", "2 8 1 40"), 30, "bus 8"),
    (edited("40 -40", "-40 40"), 30, "Pacmin"),
    (edited("1 2 45", "1 3 45"), 34, "DC bus 3"),
    (edited("rateA status", "rateA r status"), 33, "names 5 columns"),
    (edited("rateA status", "rating status"), 33, "no column rateA"),
    (edited("%column_names% busdc_i busac_i", "% busdc_i busac_i"), 28, "5 columns"),
    (" \n", 1, "empty"),
]


@pytest.mark.parametrize(("content", "line", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusal_names_file_line_and_cause(tmp_path, content, line, cause):
    with pytest.raises(InputError, match=rf"sample\.m, line {line}[:,] .*{re.escape(cause)}"):
        load_text(tmp_path, content)


def test_binary_and_cut_off_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a text file"):
        load_text(tmp_path, np.random.default_rng(0).bytes(5000))
    with pytest.raises(InputError, match="truncated"):
        load_text(tmp_path, HYBRID.encode("utf-16")[:-1])


def test_limits(tmp_path, monkeypatch):
    with open(tmp_path / "huge.m", "wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 256 MiB"):
        load_quietly(tmp_path / "huge.m")
    monkeypatch.setattr(expressions, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=r"line 7: mpc\.bus has more than"):
        load_text(tmp_path, HYBRID)


@pytest.mark.parametrize("piece", ["1", "1 ", "1,", "'", "[", ".", "%", "a.", " ", "...\n"])
def test_long_runs_do_not_hang(tmp_path, piece):
    with pytest.raises(InputError):
        load_text(tmp_path, "mpc.bus = [" + piece * 50_000 + "x")
