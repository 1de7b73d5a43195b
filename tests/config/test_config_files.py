"""Configs as people save them give what the clean file gives."""

import json
import math

import pytest
import yaml
from config_support import PROBLEM, read, refusal

from psocli.config.formats.text import locate

CLEAN = """\
# Tr\u00e4ger
problem:
  fitness: model.py:cost
  lb: [-2, 0.5]
  ub: [10, 1000]
  args:
    name: "a b"
options:
  seed: 10
  max_evaluations: 1000
  vectorized: true
  display: off
"""
AS_DATA = yaml.safe_load(CLEAN)
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page in a comment": CLEAN.encode("cp1252"),
    "Japanese comment": CLEAN.replace("Tr\u00e4ger", "\u6881\u3001").encode("cp932"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace("  ", "\t"),
    "tab after the colon": CLEAN.replace(": ", ":\t"),
    "no-break indentation": CLEAN.replace("  ", "\u00a0\u00a0"),
    "no-break space after the colon": CLEAN.replace(": ", ":\u00a0").replace(", ", ",\u00a0"),
    "zero-width space": CLEAN.replace("seed", "\u200bseed"),
    "curly quotes": CLEAN.replace('"a b"', "\u201ca b\u201d").replace("off", "\u2018off\u2019"),
    "curly quotes in a code page": CLEAN.replace('"a b"', "\u201ca b\u201d").encode("cp1252"),
    "Unicode minus": CLEAN.replace("-2", "\u22122"),
    "en dash": CLEAN.replace("-2", "\u20132"),
    "1e3 for a count": CLEAN.replace("s: 1000", "s: 1e3"),
    "underscores": CLEAN.replace("1000", "1_000"),
    "quoted numbers": CLEAN.replace("s: 1000", "s: '1000'").replace("0.5", '"0.5"'),
    "leading zero": CLEAN.replace("seed: 10", "seed: 010"),
    "three decimals of a real": CLEAN.replace("[10,", "[10.000,"),
    "no spaces in a list": CLEAN.replace("[10, 1000]", "[10,1000]"),
    "MATLAB": CLEAN.replace("fitness", "fitnessfcn").replace("vectorized: true", "Vectorized: 'on'\n  HybridFcn: []"),
    "column vector": CLEAN.replace("[10, 1000]", "[[10], [1000]]"),
    "row vector": CLEAN.replace("[10, 1000]", "[[10, 1000]]"),
    "empty values": CLEAN + "  workers:\n  init: ~\n",
    "document marks": f"---\n{CLEAN}...\n",
    "JSON": json.dumps({"$schema": "pso.schema.json", **AS_DATA}, separators=(",", ":")),
    "JSON with tabs": json.dumps(AS_DATA, indent="\t"),
    "merge key": "x-base: &base {seed: 10}\n" + CLEAN.replace("seed: 10", "<<: *base"),
    "merge overridden in another spelling": "x-base: &base {MaxEvaluations: 5}\n" + CLEAN + "  <<: *base\n",
    "first merge wins": "x-a: &a {Seed: 10}\nx-b: &b {seed: 3}\n" + CLEAN.replace("seed: 10", "<<: [*a, *b]"),
    "merge within an anchor": "x-a: &a {seed: 3}\nx-b: &b {<<: *a, SEED: 10}\n" + CLEAN.replace("seed: 10", "<<: *b"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(tmp_path, form):
    config = read(tmp_path, FORMS[form])
    problem, options = config.problem, config.options
    assert (problem.lb, problem.ub, problem.args) == ([-2, 0.5], [10, 1000], {"name": "a b"})
    assert (options.seed, options.max_evaluations, options.vectorized, options.display) == (10, 1000, True, "off")
    assert config.settings() == read(tmp_path, CLEAN).settings()


def test_empty_section(tmp_path):
    assert read(tmp_path, PROBLEM + "  args:\noptions:\n").options.algorithm == "auto"


def test_args_follow_yaml_1_2(tmp_path):
    args = "{a: 1e-6, A: 010, c: no, d: 2024-01-02, e: '1,5', f: -inf, g: {1: x}, h: 1.000, i: \"\\ud83d\\ude00\"}"
    found = read(tmp_path, f"{PROBLEM}  args: {args}\n").problem.args
    assert found == {
        **{"a": 1e-6, "A": 10, "c": "no", "d": "2024-01-02", "e": "1,5"},
        **{"f": -math.inf, "g": {1: "x"}, "h": 1.0, "i": "\U0001f600"},
    }


def test_text_in_valid_yaml_is_not_mended(tmp_path):
    text = f'{PROBLEM}  args:\n    a: "x:\u00a0\u201cy\u201d"\n    b: |\n      all:\n      \tmake\u00a0\n'
    assert read(tmp_path, text).problem.args == {"a": "x:\u00a0\u201cy\u201d", "b": "all:\n\tmake\u00a0\n"}


def test_a_command_is_kept_as_written(tmp_path):
    text = "x-n: &n 010\nproblem:\n  command: [./sim, *n, 1e-6, 1.10, true, '']\n  nvars: 1\n  lb: 0\n  ub: 1\n"
    assert read(tmp_path, text).problem.command == ["./sim", "010", "1e-6", "1.10", "true", ""]


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251"])
def test_text_that_depends_on_the_code_page_is_refused(tmp_path, encoding):
    text = f"{PROBLEM}  args: {{name: \u00e4}}\n".encode("cp1252").decode(encoding).encode(encoding)
    assert refusal(tmp_path, text).startswith("pso.yaml:5: problem.args.name: the file is not in UTF-8")


@pytest.mark.parametrize(("content", "cause"), [(b"PK\x03\x04\0", "a workbook"), (b"ab\0\0\xff", "not a text file")])
def test_binary_files_are_refused(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


def test_paths_start_from_the_config_whatever_its_folder_is_called(tmp_path, monkeypatch):
    folder = tmp_path / "mes mod\u00e8les"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "start.csv").write_text("1,2\n")
    monkeypatch.setenv("HOME", str(folder))
    for name in ("data/start.csv", r"data\start.csv", "~/data/start.csv", r"~\data\start.csv"):
        config = read(folder, f"{PROBLEM}options:\n  initial_population: {name}\n")
        assert config.options.initial_population == [[1, 2]]
    assert locate("~nobody-at-all/a.py", folder) == folder / "~nobody-at-all/a.py"
