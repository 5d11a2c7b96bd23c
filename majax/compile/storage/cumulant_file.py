"""The .majax file of a cumulant surrogate: a problem and an order, with no tape. docs/file-format.md describes it."""

import json
from typing import Any, NamedTuple

import numpy as np

from majax.compile.storage.container import read_container, write_container
from majax.compile.storage.surrogate_file import CUMULANT_VERSION, metadata_of, problem_arrays, read_problem
from majax.support.array_files import ArraySpec
from majax.support.files import StrPath
from majax.surrogate.problem.statement import Problem


class CumulantContents(NamedTuple):
    problem: Problem
    order: int
    ucj: dict[str, Any] | None  # JSON: the fields of a `UcjForm`
    angles: np.ndarray | None


def write_cumulant(path: StrPath, contents: CumulantContents) -> None:
    problem, order, ucj, angles = contents
    description = {"is_vector": problem.is_vector, "order": order, "ucj": ucj}
    arrays = problem_arrays(problem) | ({} if angles is None else {"angles": angles})
    specs: dict[str, ArraySpec] = {name: (array.dtype.type, array.shape) for name, array in arrays.items()}
    write_container(path, metadata_of(CUMULANT_VERSION, description) | {"kind": "cumulant"}, specs, arrays.values())


def read_cumulant(path: StrPath) -> CumulantContents:
    """Read a file that `holds_cumulants`. The caller checks the order and the ansatz, within `reporting_damage`."""
    metadata, arrays = read_container(path, mapped=False)
    description = json.loads(metadata["description"])
    problem = read_problem(arrays, description["is_vector"], None)
    angles = problem.circuit.angle_vector(arrays["angles"]) if "angles" in arrays else None
    return CumulantContents(problem, description["order"], description["ucj"], angles)
