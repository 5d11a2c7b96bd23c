import ast
import json
import os
import pickle
import pty
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import majax
from majax.cli import main
from majax.cli.main import COMMANDS
from majax.support.messages import Argument, Message, Remedy
from tests.shared import ROOT, shared_path

N2 = ROOT / "examples/n2.fcidump"


@pytest.fixture
def run(capsys):
    def run(*words, code=0):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        output = capsys.readouterr()
        assert status == code, output.err
        return output.out if code == 0 else output.err

    return run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "n2.majax"
    assert main(["optimize", str(N2), "--gates", "5", "--max-length", "4", "--no-error-estimate", "-o", str(path)]) == 0
    return path


def test_n2_comes_within_15_millihartree_of_fci(run, tmp_path):
    expected = json.loads(shared_path("fcidump/expected.json").read_text())["block2_n2"]
    result = json.loads(
        run("optimize", shared_path("fcidump/block2_n2.fcidump"), "--gates", 60, "--json", "-o", tmp_path / "f")
    )
    assert result["energy"] == pytest.approx(expected["fci"], abs=0.015)
    assert result["reference_energy"] == pytest.approx(expected["determinant"], abs=1e-8)
    assert len(result["angles"]) == 60
    assert 0 < result["error_estimate"] < 0.015
    assert float(run("evaluate", tmp_path / "f")) == pytest.approx(result["energy"], abs=1e-11)


def test_the_summary_has_the_energy_and_its_error(run):
    assert "estimated truncation error" in run("optimize", N2, "--gates", 3)
    assert "estimated" not in run("optimize", N2, "--gates", 0, "--no-error-estimate")


def test_the_checked_energy_is_printed_and_belongs_to_the_saved_angles(run, tmp_path):
    words = ["optimize", N2, "--gates", 8, "--max-length", 4]
    result = json.loads(run(*words, "--json", "-o", tmp_path / "f"))
    energy = majax.load(tmp_path / "f")
    exact = majax.expectation(energy.observable, energy.circuit, energy.state, energy.angles)
    assert (result["checked_energy"], result["uncertainty"]) == (pytest.approx(exact, abs=1e-10), 0.0)
    assert result["surrogate_energy"] == energy(energy.angles)
    assert result["error_estimate"] == pytest.approx(abs(result["energy"] - exact), abs=1e-10)
    assert re.search(
        rf"\Aenergy +{exact:.9f} Ha  ± 0.0e\+00 .checked.*surrogate saw +{energy(energy.angles):.9f}",
        run(*words),
        re.DOTALL,
    )

    unchecked = json.loads(run(*words, "--json", "--no-check"))
    assert unchecked["checked_energy"] is None and unchecked["error_estimate"] > 0
    assert "checked" not in run(*words, "--no-check")


def test_with_no_cutoff_a_molecule_near_its_reference_gets_normal_order(run):
    result = json.loads(run("optimize", N2, "--gates", 20, "--json"))
    assert result["truncation"]["normal_order"] and result["error_estimate"] < 1.6e-3


def flags_in(text):
    return set(re.findall(r"--[\w-]+", text))


def name_called(node):
    return getattr(getattr(node, "func", None), "id", "")


def plain_texts(node):
    """The constants below a node that every command prints as they are."""
    if isinstance(node, ast.Constant):
        yield str(node.value)
    elif name_called(node) != "Argument":
        for child in ast.iter_child_nodes(node):
            yield from plain_texts(child)


def library_messages():
    """Each limit's error that the layers below the commands raise: its own text, and every argument and remedy."""
    for path in (ROOT / "majax").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if name_called(call) in ("MemoryLimitError", "ClusterError", "Remedy"):
                yield Message(" ".join(plain_texts(call)))
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("majax.") else ():
            if isinstance(value, Remedy):
                yield Message("it does not fit", remedies=[value])
            elif isinstance(value, Argument) and value.words:
                yield Message(value, " is 7")
    yield Message(majax.Truncation(4, max_unpaired=2, normal_order=True), " does not fit")


PYTHON_ARGUMENTS = r"max_[a-z]+|min_coefficient|normal_order|reference_angles|[a-z]=|Truncation\(|\(\)|client\."


def test_every_limits_message_suits_every_command(run):
    messages = list(library_messages())
    assert sum(bool(re.search(PYTHON_ARGUMENTS, message)) for message in messages) >= 8
    for command in COMMANDS:
        flags = flags_in(run(command, "--help").partition("\n\n")[0])
        for message in messages:
            shown = message.for_command(flags)
            assert flags_in(shown) <= flags and not re.search(PYTHON_ARGUMENTS, shown), (command, shown)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("optimize", {"--max-length", "--max-unpaired", "--max-memory", "--scratch", "--scheduler"}),
        ("converge", {"--lengths", "--max-unpaired", "--max-memory"}),
    ],
)
def test_an_error_names_the_commands_own_options(run, command, advice):
    message = run(command, N2, "--gates", 5, "--max-memory", "1kB", code=3)
    assert flags_in(message) == advice and not re.search(PYTHON_ARGUMENTS, message)


def test_an_interrupt_shows_the_notes_that_a_command_added(monkeypatch, capsys):
    def interrupted(arguments):
        interrupt = KeyboardInterrupt()
        interrupt.add_note("the work so far is in a file")
        raise interrupt

    monkeypatch.setattr(COMMANDS["info"], "run", interrupted)
    assert main(["info", "any"]) == 130
    assert capsys.readouterr().err == "majax: interrupted\nmajax: the work so far is in a file\n"


def test_advice_leaves_the_names_of_files_alone():
    message = "cannot read runs/max_length or max_memory.fcidump"
    assert Message(message).for_command({"--max-length", "--max-memory"}) == message


def test_remedies_are_data_that_survive_pickling():
    molecule = majax.read_fcidump(N2)
    with pytest.raises(majax.MemoryLimitError) as caught:
        majax.build(molecule.hamiltonian, majax.promising_excitations(molecule, 5), molecule.reference, max_memory=99)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value) and all(str(remedy) in str(error) for remedy in error.remedies)
    assert {"max_memory", "scratch="} < {str(each) for remedy in error.remedies for each in remedy.arguments}


def test_a_tolerance_picks_the_truncation(run):
    result = json.loads(run("optimize", N2, "--gates", 8, "--tolerance", 1e-7, "--json"))
    molecule = majax.read_fcidump(N2)
    exact = majax.expectation(
        molecule.hamiltonian, majax.promising_excitations(molecule, 8), molecule.reference, result["angles"]
    )
    assert result["error_estimate"] <= 1e-7
    assert result["energy"] == pytest.approx(exact, abs=1e-6)


def test_occupied_overrides_the_reference(run):
    molecule = majax.read_fcidump(N2)
    other = [*molecule.reference[:-1], molecule.num_modes - 1]
    result = json.loads(run("optimize", N2, "--gates", 0, "--occupied", ",".join(map(str, other)), "--json"))
    assert [result["energy"], result["reference_energy"]] == pytest.approx(
        [molecule.hamiltonian.expectation(other)] * 2
    )
    assert result["occupied"] == other != list(molecule.reference)


def test_evaluate_rows_of_angles(run, saved, tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 5))
    np.save(tmp_path / "rows.npy", rows)
    np.savetxt(tmp_path / "rows.txt", rows)
    values, gradients = majax.load(saved).value_and_grad(rows)
    assert json.loads(run("evaluate", saved, tmp_path / "rows.npy", "--json")) == {
        "values": pytest.approx(values, abs=1e-11)
    }
    printed = np.loadtxt(run("evaluate", saved, tmp_path / "rows.txt", "--gradient").splitlines())
    assert printed == pytest.approx(np.column_stack([values, gradients]), abs=1e-11)


def test_only_a_command_that_needs_jax_imports_it(saved, tmp_path):
    def started(*words):
        command = [sys.executable, "-m", "majax", *words]
        environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    energy = majax.load(saved)
    done = started("evaluate", saved)
    assert float(done.stdout) == energy(energy.angles)
    assert " numba\n" in done.stderr
    assert " jax\n" not in done.stderr
    assert " jax\n" not in started("optimize", N2, "--gates", "4", "--output", tmp_path / "n2.majax").stderr
    assert " jax\n" in started("export", saved, "--output", tmp_path / "f.jax").stderr


def test_info(run, saved):
    assert "5 gates, 5 parameters" in run("info", saved)
    facts = json.loads(run("info", saved, "--json"))
    assert (facts["format_version"], facts["truncation"]["max_length"]) == (1, 4)
    assert facts["num_rotations"] == majax.load(saved).num_rotations


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["optimize", "absent.fcidump"], 1, "absent.fcidump"),
        (["optimize", N2, "--gates", "-3"], 2, "--gates"),
        (["optimize", N2, "--max-memory", "much"], 2, "memory size"),
        (["optimize", N2, "--max-memory", "1kB"], 3, "monomials"),
        (["optimize", N2, "--occupied", "0,99"], 1, "99"),
        (["optimize", N2, "--output", "no/such/folder"], 1, "folder does not exist"),
        (["optimize", N2, "--output", N2], 1, "is an input too"),
        (["optimize", N2, "--no-check", "--tolerance", "1e-3"], 2, "not allowed"),
        (["optimize", N2, "--threads", "0"], 1, "threads"),
        (["evaluate", N2], 1, "not a majax file"),
        (["info", ROOT], 1, "cannot read"),
        ([], 2, "COMMAND"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(run, words, code, message):
    assert message in run(*words, code=code)


def test_evaluate_without_any_angles(run, saved, tmp_path):
    energy = majax.load(saved)
    majax.build(energy.observable, energy.circuit, energy.state, energy.truncation).save(tmp_path / "bare.majax")
    assert "saved without angles" in run("evaluate", tmp_path / "bare.majax", code=1)


def test_help_and_version(run):
    assert run("--version") == f"majax {majax.__version__}\n"
    for command in COMMANDS:
        assert f"  majax {command} " in run(command, "--help")


def test_long_work_shows_progress_on_a_terminal_and_stops_on_ctrl_c(tmp_path):
    screen, terminal = pty.openpty()
    words = ["optimize", N2, "--gates", "300", "--max-length", "12", "--output", tmp_path / "f.majax"]
    process = subprocess.Popen(
        [sys.executable, "-m", "majax", *words],
        stderr=terminal,
        env=os.environ | {"TQDM_NCOLS": "100", "TQDM_NROWS": "20"},
    )
    os.close(terminal)
    shown = b""
    try:
        while b"%|" not in shown:
            shown += os.read(screen, 1024)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
        os.close(screen)
    assert not list(tmp_path.iterdir())
