"""The advice that a command prints about its FCIDUMP file can be followed on that command."""

import re

import pytest

from majax.cli.main import main

DIMER = "&FCI NORB=2 NELEC=2 /\n4 1 1 1 1\n4 2 2 2 2\n-1 1 2 0 0\n0 0 0 0 0"
FOURFOLD = "&FCI NORB=2 NELEC=2 /\n0.02 1 2 2 1\n0.02 2 1 1 2\n-1 1 1 0 0\n0 0 0 0 0"
SPIN_ORBITALS = (
    "&FCI NORB=4 NELEC=2 /\n0.01 1 1 2 2\n0.01 3 3 4 4\n-1 1 3 0 0\n-1 2 4 0 0\n-1 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0"
)


@pytest.mark.parametrize("command", ["optimize", "adapt", "converge"])
@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (DIMER, ["--occupied open-shell"]),
        (FOURFOLD, ["--symmetry 4", "--symmetry 8"]),
        (SPIN_ORBITALS, ["--spin-orbitals", "--spatial-orbitals"]),
    ],
    ids=["open shell", "symmetry", "spin orbitals"],
)
def test_advice_names_options_that_exist(tmp_path, monkeypatch, capsys, command, text, advice):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "FCIDUMP").write_text(text)
    arguments = [command, "FCIDUMP", "--gates", "1"]
    main(arguments)
    message = capsys.readouterr().err
    assert not re.search(r"[a-z]=", message)
    for option in advice:
        assert option in message
    for option in advice:
        (tmp_path / "FCIDUMP.adapt.json").unlink(missing_ok=True)
        assert main([*arguments, *option.split()]) == 0
        assert option not in capsys.readouterr().err


def test_options_that_cannot_apply_are_refused(capsys):
    assert main(["converge", "saved.majax", "--symmetry", "4"]) == 1
    assert "need --gates" in capsys.readouterr().err
    assert main(["optimize", "FCIDUMP", "--occupied", "open-shell", "1"]) == 1
    assert "not both" in capsys.readouterr().err
