import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import qiskit.qasm3
from qiskit.quantum_info import Statevector

import majax
from majax.cli import main
from majax.interop import to_qiskit
from tests.shared import ROOT

N2 = str(ROOT / "examples/n2.fcidump")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def adapt_json(capsys, *words):
    assert main(["adapt", N2, "--json", *words]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_output_tells_of_the_same_state(capsys, tmp_path):
    facts = adapt_json(capsys, "--max-gates", "4", "--qasm", "c.qasm", "--rdm", "d.npz", "--plot", "e.png")
    molecule = majax.read_fcidump(N2)
    circuit = qiskit.qasm3.load("c.qasm")
    matrices = np.load("d.npz")
    assert Statevector(circuit).expectation_value(to_qiskit(molecule.hamiltonian)) == pytest.approx(
        facts["energy"], abs=1e-7
    )
    assert (circuit.count_ops()["cx"], facts["num_gates"], facts["trusted"]) == (facts["cnots"], 4, True)
    energy = np.sum(molecule.one_body * matrices["one_body"]) + np.sum(molecule.two_body * matrices["two_body"]) / 2
    assert molecule.constant + energy == pytest.approx(facts["search_energy"], abs=1e-9)
    assert (facts["checked_energy"], facts["surrogate_energy"]) == (facts["energy"], facts["search_energy"])
    assert facts["particle_number"] == pytest.approx(10) == sum(facts["natural_occupations"])
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_has_both_energies_and_owns_up_to_doubt(capsys):
    words = ["--max-gates", "8", "--max-length", "4", "--ground-energy", "-109.1", "--excited-energy", "-108.6"]
    assert main(["adapt", N2, *words]) == 0
    output = capsys.readouterr()
    lines = dict(map(str.strip, line.split("  ", 1)) for line in output.out.splitlines())
    assert next(iter(lines)) == "energy" and "±" in lines["energy"]
    assert lines["trusted"] == "yes" and "misled the optimiser" in output.err
    assert lines["energy"][:8] != lines["search energy"][:8] and 0 < float(lines["state error at most"]) < 1


def test_the_orbitals_and_the_spin_can_be_chosen(capsys):
    facts = adapt_json(
        capsys, "--orbitals", "restricted", "--spin", "0", "--no-exact", "--gates", "2", "--no-properties"
    )
    assert (facts["orbital_choice"], np.shape(facts["orbitals"])) == ("restricted", (8, 8))
    assert facts["truncation"]["normal_order"]
    assert main(["adapt", N2, "--spin", "1"]) == 1 and "--spin is the total spin" in capsys.readouterr().err


def test_a_compact_circuit_has_the_energy_in_the_order_that_is_printed(capsys):
    facts = adapt_json(capsys, "--gates", "6", "--compact", "--qasm", "c.qasm", "--no-properties")
    circuit = qiskit.qasm3.load("c.qasm")
    hamiltonian = to_qiskit(majax.read_fcidump(N2).hamiltonian, order=facts["mode_order"])
    assert Statevector(circuit).expectation_value(hamiltonian) == pytest.approx(facts["energy"], abs=1e-9)
    assert (
        circuit.count_ops()["cx"]
        == facts["cnots"]
        < majax.interop.cnot_count(majax.Circuit.from_dict(facts["circuit"]))
    )


def test_the_help_says_what_each_pool_is(capsys):
    with pytest.raises(SystemExit):
        main(["adapt", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert all(words in text for words in ("excitations out of", "generalised singles", "majorana rotations", "30% of"))


def test_a_search_starts_from_a_saved_surrogate(capsys):
    molecule = majax.read_fcidump(N2)
    energy = majax.build(molecule.hamiltonian, majax.promising_excitations(molecule, 2), molecule.reference)
    energy.save("bare.majax")
    energy.save("start.majax", [0.1, -0.1])
    facts = adapt_json(capsys, "--start", "start.majax", "--max-gates", "3", "--no-properties")
    assert facts["rounds"][1]["energy"] == pytest.approx(energy([0.1, -0.1]), abs=1e-9) and facts["num_gates"] == 3
    assert main(["adapt", N2, "--start", "bare.majax"]) == 1 and "without angles" in capsys.readouterr().err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_search_resumes(capsys, tmp_path, stop):
    def saved_rounds():
        path = tmp_path / "n2.adapt.json"
        return json.loads(path.read_text())["content"]["rounds"] if path.exists() else []

    start = (
        "import signal, sys; signal.signal(2, signal.default_int_handler); import majax.cli; sys.exit(majax.cli.main())"
    )
    with subprocess.Popen([sys.executable, "-c", start, "adapt", N2], stderr=subprocess.PIPE, text=True) as process:
        while len(saved_rounds()) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        advice = process.stderr.read()
    assert stop == signal.SIGKILL or ("n2.adapt.json" in advice and "--resume" in advice)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    before = saved_rounds()
    assert main(["adapt", N2]) == 1 and "unfinished" in capsys.readouterr().err
    facts = adapt_json(capsys, "--resume", "--no-properties", "--max-gates", str(before[-1]["num_gates"] + 1))
    assert facts["rounds"][: len(before)] == before and facts["energy"] < before[-1]["energy"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--resume"], "cannot read n2.adapt.json"),
        (["--qasm", "missing/c.qasm"], "folder does not exist"),
        (["--qasm", "same", "--rdm", "same"], "of their own"),
        (["--checkpoint", N2], "input"),
        (["--plot", "curve.xyz"], ".png"),
        (["--excited-energy", "-1"], "--ground-energy"),
        (["--ground-energy", "-1", "--excited-energy", "-2"], "must lie above"),
    ],
)
def test_mistakes_are_refused_before_the_search(capsys, tmp_path, words, message):
    assert main(["adapt", N2, *words]) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
