import gzip
import json
import random
import re
import textwrap
import warnings

import numpy as np
import pytest
from pyscf import ao2mo
from pyscf.tools import fcidump

import majax
from tests.chemistry.molecules import assert_same_molecule, ground_energy, random_molecule
from tests.shared import ROOT, shared_path

EXAMPLE = ROOT / "examples" / "n2.fcidump"
HEADER = " &FCI NORB=2,NELEC=2,MS2=0,\n  ORBSYM=1,1,\n  ISYM=1,\n &END\n"
BODY = " 0.67 1 1 1 1\n 0.18 2 1 2 1\n 0.66 2 2 1 1\n 0.7 2 2 2 2\n -1.25 1 1 0 0\n -0.48 2 2 0 0\n 0.71 0 0 0 0\n"
H2 = HEADER + BODY
SMALL = ["qiskit_lih", "hande_h2o", "hande_o2_triplet", "block2_hubbard8"]
MEDIUM = ["block2_n2", "block2_n2_iuhf"]
OPEN_SHELL = ["block2_hubbard8", "fe2s2_20o"]
LARGE = ["block2_h10", "block2_n2_631g", "hande_ne_lz", "monoprop_cr2_12o", "fe2s2_20o"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "FCIDUMP"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return majax.read_fcidump(path, **options)

    return read


def sample(name):
    return shared_path(f"fcidump/{name}.fcidump"), json.loads(shared_path("fcidump/expected.json").read_text())[name]


@pytest.mark.filterwarnings("error::majax.MajaxWarning")
@pytest.mark.parametrize(
    "name", [*SMALL, *MEDIUM, *LARGE, "thiazole_14o", pytest.param("thiazole_26o", marks=pytest.mark.slow)]
)
def test_real_files_give_their_determinant_energies(name):
    path, expected = sample(name)
    molecule = majax.read_fcidump(path, occupied="open-shell" if name in OPEN_SHELL else None)
    assert (molecule.num_orbitals, list(molecule.num_electrons)) == (expected["orbitals"], expected["electrons"])
    assert molecule.hamiltonian.expectation(expected["occupied"]) == pytest.approx(expected["determinant"], abs=2e-9)
    assert molecule.hamiltonian.expectation(molecule.reference) == pytest.approx(molecule.reference_energy, abs=1e-9)
    if name == "fe2s2_20o":  # whose listed determinant is only a local minimum
        assert molecule.reference_energy < expected["determinant"]
    else:
        assert molecule.reference_energy == pytest.approx(expected["determinant"], abs=2e-9)


@pytest.mark.parametrize(("name", "gap"), [("block2_hubbard8", "8"), ("fe2s2_20o", "0.569")])
def test_a_far_lower_open_shell_is_offered(name, gap):
    molecule = majax.read_fcidump(sample(name)[0])
    with pytest.warns(majax.MajaxWarning, match=f'lies {gap} below.*occupied="open-shell"'):
        alpha, beta = np.split(np.array(molecule.reference), 2)
    np.testing.assert_array_equal(alpha + molecule.num_orbitals, beta)


@pytest.mark.parametrize("name", [*SMALL, *(pytest.param(name, marks=pytest.mark.slow) for name in MEDIUM)])
def test_real_files_give_their_fci_energies(name):
    path, expected = sample(name)
    assert ground_energy(majax.read_fcidump(path)) == pytest.approx(expected["fci"], abs=1e-8)


def test_complex_orbitals_conserve_angular_momentum():
    path, _ = sample("hande_ne_lz")
    momentum = np.array(re.findall(r"-?\d", re.search("SYMLZ=(.*)", path.read_text())[1]), int)
    p, q, r, s = momentum[np.array(np.nonzero(majax.read_fcidump(path).two_body))]
    assert (p + r == q + s).all()


def test_pyscf_and_majax_read_each_others_files(tmp_path):
    molecule = majax.read_fcidump(EXAMPLE)
    assert molecule.reference_energy == pytest.approx(-108.867746347, abs=1e-8)
    majax.write_fcidump(molecule, tmp_path / "out")
    for path in (EXAMPLE, tmp_path / "out"):
        theirs = fcidump.read(str(path), verbose=False)
        expected = majax.Molecule(theirs["H1"], ao2mo.restore(1, theirs["H2"], 8), (5, 5), constant=theirs["ECORE"])
        assert_same_molecule(molecule, expected)


@pytest.mark.parametrize("kind", ["real", "fourfold", "complex"])
@pytest.mark.parametrize(("unrestricted", "name"), [(False, "out"), (True, "out.gz")])
def test_written_files_read_back(tmp_path, kind, unrestricted, name):
    molecule = random_molecule(1, electrons=(1, 2), unrestricted=unrestricted, kind=kind)
    majax.write_fcidump(molecule, tmp_path / name)
    assert_same_molecule(majax.read_fcidump(tmp_path / name), molecule)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("beta_first", [False, True])
@pytest.mark.parametrize(
    ("keys", "stride", "shift"),
    [("NORB=6 MS2=1 UHF=.TRUE.", 2, 1), ("NORB=3 MS2=1 UHF=T", 2, 1), ("NORB=3 MS2=0", 1, 3)],
)
def test_spin_orbital_indices(read, kind, beta_first, keys, stride, shift):
    molecule = random_molecule(2, unrestricted=True, kind=kind)
    aa, ab, bb = molecule.two_body
    mixed = (ab.transpose(2, 3, 0, 1), (1, 1, 0, 0)) if beta_first else (ab, (0, 0, 1, 1))
    blocks = [(aa, (0,) * 4), mixed, (bb, (1,) * 4), (molecule.one_body[0], (0, 0)), (molecule.one_body[1], (1, 1))]
    lines = [f"&FCI NELEC=3 {keys} /"]
    for block, spins in blocks:
        for orbitals, value in np.ndenumerate(block):
            if orbitals[0] >= orbitals[1]:
                indices = [1 + stride * p + shift * spin for p, spin in zip(orbitals, spins, strict=True)] + [0, 0]
                text = f"( {value.real}, {value.imag})" if kind == "complex" else value
                lines.append(" ".join(map(str, [text, *indices[:4]])))
    assert_same_molecule(read("\n".join([*lines, f"{molecule.constant} 0 0 0 0"])), molecule)


SPELLINGS = {
    "lower case": H2.lower(),
    "one line": "&FCI NORB=2 NELEC=2 MS2=0 ORBSYM=2*1 ISYM=1 &END\n" + BODY,
    "dollars": H2.replace("&", "$"),
    "title and comments": "Wasserstoff, 0.74 Å\n" + H2.replace("ISYM=1,", "ISYM=1, ! a/b") + "# done\n",
    "labels": H2.replace("ORBSYM=1,1", "ORBSYM=0,\n11"),
    "unknown keys": H2.replace("ISYM=1,", "PNTGRP=D2h, NAME='a/b', OCC(1)=3*0, SYMLZ=0,0 UHF=.false."),
    "no MS2": H2.replace("MS2=0,", ""),
    "exponents": H2.replace("0.67", "6.7D-01").replace("0.18", ".018d+1").replace("0.66", "0.0066+002"),
    "real as complex": HEADER + re.sub(r"(\S+\.\d+)", r"(\1, 0.0)", BODY),
    "repeats": H2 + "0.18 1 2 2 1\n0.18 2 1 2 1\n-0.5 1 0 0 0\n",
    "tabs and gaps": H2.replace(" ", "\t").replace("\n", "\n \n"),
    "wrapped": HEADER + re.sub(r"(\S+\.\d+)(.*) ", r"(\1,0.0)\2\n", BODY),
    "wrapped everywhere": HEADER + re.sub(r"(\S+\.\d+)", r"( \1 , 0.0 )", BODY).replace(" ", "\n"),
    "wrapped with comments": HEADER + BODY.replace(" 2 2 ", " 2 ! more\n\n 2 "),
    "one stream": HEADER + textwrap.fill(BODY.replace("\n", ""), 23),
    "repeated indices": H2.replace("1 1 1 1", "4*1").replace("2 2 0 0", "2*2, 2*0"),
    "minus sign": H2.replace("-", "−"),
    "CRLF": H2.replace("\n", "\r\n"),
    "CR": H2.replace("\n", "\r"),
    "code page": ("Å\n" + H2.replace(" ", "\xa0")).encode("cp1252"),
    "gzip": gzip.compress(H2.encode("utf-16")),
    **{encoding: H2.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_read_alike(read, spelling):
    assert_same_molecule(read(SPELLINGS[spelling]), read(H2))


def test_the_core_energy_is_optional(read):
    assert read(H2.replace(" 0.71 0 0 0 0\n", "")).reference_energy == pytest.approx(0.67 - 2.5)
    with pytest.warns(majax.MajaxWarning, match="may be cut off"):
        read(H2[: H2.index(" -0.48")])


def test_an_unflagged_fourfold_file_is_not_guessed_at(read):
    text = HEADER + "0.2 1 2 2 1\n0.2 2 1 1 2\n0 0 0 0 0"
    with pytest.raises(majax.FileFormatError, match=r"line 5.*ambiguous"):
        read(text)
    assert [read(text, symmetry=symmetry).two_body[0, 1, 0, 1] for symmetry in (4, 8)] == [0, 0.2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: there is no &FCI"),
        (HEADER, "no integrals"),
        (H2.replace("&END", ""), "line 1: the header is never closed"),
        (H2[:-5], "line 11: the row is cut off"),
        (H2[: H2.index(" -1.25")], "line 8: .*cut off"),
        (H2.replace("0.18 2 1 2 1", "0.18"), "line 6: the row is cut off"),
        (H2.replace("0.18 2 1 2 1", "0.18 2 1 2").replace("0.66", "1"), "line 6: the row is cut off"),
        (H2.replace("0.18 2 1 2 1", "0.18 2 1 2 1 1"), "line 6: expected a number and four"),
        (H2 + "0.3 1 1\n2 2", "line 12: 0.3 contradicts 0.66 on line 7"),
        (H2 + H2, "line 12: a second header"),
        (H2 + "0.3 1 1 2 2", "line 12: 0.3 contradicts 0.66 on line 7"),
        (H2 + "0.3 1 2 2 1", "line 12: .*line 6.*symmetry=4"),
        (H2 + "0.3 0 0 0 0", "line 12: the core energy contradicts line 11"),
        (H2 + "(0.3,0.1) 1 1 0 0", "line 12"),
        (H2 + "0.3 3 3 0 0", "line 12: an index is larger than NORB=2"),
        (H2 + "0.3 5 1 1 1", "line 12: an index is larger than NORB=2"),
        (H2 + "0.3 1 0 1 1", "line 12: the indices fit none"),
        (H2 + "0.3 -1 1 1 1", "line 12: an index is negative"),
        (H2 + "0.3 1.5 1 1 1", "line 12: expected a number and four"),
        (H2 + "0.3 1 1 1 \U0010fffd", "line 12: expected a number and four"),
        (H2 + "nan 2 1 1 1", "line 12: the value is not a finite"),
        (H2 + "0,3 2 1 1 1", "line 12: the value has a decimal comma"),
        (H2.replace("NORB=2", "NORB=3"), "line 2: ORBSYM has 2 labels"),
        (H2.replace("NORB=2", "NORB=1000000") + "junk", "line 1: .*limit of 100"),
        (H2.replace("NORB=2,", ""), "has no NORB"),
        (H2.replace("ISYM=1", "NORB=4"), "line 3: NORB contradicts its value on line 1"),
        (H2.replace("NELEC=2", "NELEC=3"), "NELEC=3 contradicts MS2=0"),
        (H2.replace("NELEC=2", "NELEC=6"), "2 orbitals cannot hold"),
        (H2.replace("ISYM=1", "UHF=.TRUE."), "line 6: this integral flips a spin"),
        (H2.replace("ISYM=1", "IUHF=1"), "line 9: this integral is in the wrong block"),
        (H2.replace("ISYM=1", "TREL=T"), "line 3: relativistic"),
        (gzip.compress(H2.encode())[:-9], "gzip data is damaged"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(read, content, message):
    with pytest.raises(majax.FileFormatError, match=message):
        read(content)


def test_line_numbers_hold_across_blocks(read):
    with pytest.raises(majax.FileFormatError, match="line 200012: the row is cut off"):
        read(H2 + "0.67 1 1 1 1\n\n" * 100_000 + "0.1 1")


def test_rows_wrap_across_blocks(read, monkeypatch):
    monkeypatch.setattr("majax.support.text._BLOCK", len(HEADER))
    for shift in range(12):
        assert_same_molecule(read(HEADER + " " * shift + SPELLINGS["wrapped"].removeprefix(HEADER)), read(H2))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(majax.FileAccessError, match="absent"):
        majax.read_fcidump(tmp_path / "absent")


@pytest.mark.parametrize("rounds", [1500, pytest.param(30_000, marks=pytest.mark.slow)])
def test_fuzzing_raises_only_majax_errors(read, tmp_path, rounds):
    originals = [text if isinstance(text, bytes) else text.encode() for text in SPELLINGS.values()]
    for kind in ("real", "complex"):
        majax.write_fcidump(random_molecule(0, 2, unrestricted=True, kind=kind), tmp_path / "original")
        originals += [(tmp_path / "original").read_bytes()] * 4
    words = [*"0123459-+.,*/()=&!' \n\0D", "1e999", "9" * 30, " UHF=T ", " IUHF=1 ", " SYMLZ=1 ", "\n0 0 0 0 0\n", ""]
    rng = random.Random(rounds)
    accepted = 0
    for _ in range(rounds):
        content = bytearray(rng.choice(originals))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content) + 1)
            piece = rng.choice(words).encode() if rng.random() < 0.9 else rng.randbytes(2)
            content[start : start + rng.choice([0, 0, 1, 1, 1, 14, 10**4])] = piece
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", majax.MajaxWarning)
            try:
                molecule = read(bytes(content))
            except majax.MajaxError:
                continue
            accepted += 1
            assert np.isfinite(molecule.reference_energy)
    assert 0 < accepted < rounds
