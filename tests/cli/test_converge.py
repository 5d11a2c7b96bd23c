import json

import numpy as np
import pytest

import majax
from majax.analysis import choose_truncation
from majax.cli import main
from tests.analysis.problems import molecule_like
from tests.shared import shared_path

*PROBLEM, THETA = molecule_like(0, 4, 6)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    majax.build(*PROBLEM, majax.Truncation(max_length=4, max_unpaired=4)).save("case.majax", THETA)
    return "case.majax"


def test_a_saved_surrogate_keeps_its_other_rules(saved, capsys):
    assert main(["converge", saved, "--lengths", "4,6", "10", "--json"]) == 0
    study = json.loads(capsys.readouterr().out)
    expected = [majax.expectation(*PROBLEM, THETA, majax.Truncation(w, max_unpaired=4)) for w in (4, 6, 10)]
    np.testing.assert_allclose(study["values"], expected, atol=1e-12)
    assert (study["cutoffs"], study["changes"][0], study["truncation"]["max_unpaired"]) == ([4, 6, 10], None, 4)


def test_a_table_and_a_plot(saved, tmp_path, capsys):
    assert main(["converge", saved, "--plot", "study.PNG"]) == 0
    plain, normal, verdict = (part.splitlines() for part in capsys.readouterr().out.split("\n\n"))
    assert [line.split()[0] for line in plain] == ["other", "max_length", "4", "6", "8"]
    assert [line.split()[0] for line in normal] == ["normal", "max_length", "4", "6", "8"]
    assert verdict[0].startswith("cheapest within 0.0016: ")
    assert (tmp_path / "study.PNG").read_bytes().startswith(b"\x89PNG")


def test_both_kinds_and_the_cheaper_one(saved, capsys):
    assert main(["converge", saved, "--lengths", "4", "6", "--tolerance", "0.02", "--json"]) == 0
    study = json.loads(capsys.readouterr().out)
    normal = [majax.Truncation(w, max_unpaired=4, normal_order=True) for w in (4, 6)]
    expected = [majax.expectation(*PROBLEM, THETA, each) for each in normal]
    np.testing.assert_allclose(study["other_kind"]["values"], expected, atol=1e-12)
    cheapest = choose_truncation(*PROBLEM, THETA, 0.02, truncation=majax.Truncation(max_unpaired=4))
    assert (study["tolerance"], majax.Truncation(**study["cheapest"])) == (0.02, cheapest)

    assert main(["converge", saved, "--lengths", "4", "6", "--normal-order", "--json"]) == 0
    study = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(study["values"], expected, atol=1e-12)
    assert (study["truncation"]["normal_order"], study["other_kind"]) == (True, None)


def test_rules_of_the_plain_cutoff_alone_that_miss_the_tolerance(saved, capsys):
    majax.build(*PROBLEM, majax.Truncation(max_sines=1)).save(saved, THETA)
    assert main(["converge", saved, "--tolerance", "1e-9"]) == 0
    output = capsys.readouterr().out
    assert "drop too much" in output and "normal order" not in output
    assert main(["converge", saved, "--normal-order"]) == 1
    assert "sines" in capsys.readouterr().err


def test_a_molecule_is_optimised_first(capsys):
    path = str(shared_path("fcidump/qiskit_lih.fcidump"))
    assert main(["optimize", path, "--gates", "6", "--max-length", "6", "--json", "--no-error-estimate"]) == 0
    energy = json.loads(capsys.readouterr().out)["energy"]
    assert main(["converge", path, "--gates", "6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["values"][1] == pytest.approx(energy, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["bare.majax"], "saved without angles"),
        (["list.majax"], "list of observables"),
        (["text.fcidump"], "add --gates"),
        (["missing.majax"], "cannot read"),
        (["case.majax", "--plot", "study.doc"], "must end in .png"),
        (["case.majax", "--plot", "nowhere/study.png"], "folder does not exist"),
    ],
)
def test_mistakes_are_explained(saved, tmp_path, capsys, arguments, cause):
    majax.build(*PROBLEM, majax.Truncation(2)).save("bare.majax")
    majax.build(PROBLEM[:1], *PROBLEM[1:], majax.Truncation(2)).save("list.majax", THETA)
    (tmp_path / "text.fcidump").write_text("&FCI NORB=1, NELEC=2 /\n1.0 1 1 0 0\n")
    assert main(["converge", *arguments]) == 1
    assert cause in capsys.readouterr().err
