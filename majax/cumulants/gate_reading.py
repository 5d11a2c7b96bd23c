"""A circuit's rotations, read as hops and phases. So it does not matter which function made a gate."""

from collections.abc import Iterator
from typing import NamedTuple

from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.monomials import index_tuples
from majax.support.errors import InputError
from majax.support.messages import Message, Remedy

_SAME_ANGLE = 1e-13  # relative; the two rotations of a hop may differ by rounding


class Hop(NamedTuple):
    """`exp(−i φ (direction p† q + conj(direction) q† p))` for `modes = (p, q)`; or `exp(−i φ n[p])` if they are equal.

    `φ` is the angle of one of the circuit's steps.
    """

    modes: tuple[int, int]
    step: int
    direction: complex


class Phase(NamedTuple):
    """`exp(2i φ n[a] n[b])`, where `φ` is the angle of one of the circuit's steps."""

    modes: tuple[int, int]
    step: int


def hops_and_phases(circuit: Circuit) -> Iterator[Hop | Phase]:
    for position, gate in enumerate(circuit.gates):
        if not isinstance(gate, UnitaryGate):
            raise _refusal(circuit, position, "is not unitary")
    monomials = index_tuples(circuit.steps.generators)
    taken: set[int] = set()  # second halves of hops
    for step, monomial in enumerate(monomials):
        if not monomial or step in taken:
            continue
        modes = sorted({index // 2 for index in monomial})
        pair = modes[0], modes[-1]
        if len(monomial) == 2 and len(modes) == 1:
            yield Hop(pair, step, 1)
        elif len(monomial) == 2:
            taken.add(_second_half(circuit, monomials, step, taken))
            yield Hop(pair, step, _direction(monomial))
        elif len(monomial) == 4 and len(modes) == 2:  # the monomial is −(2 n[a] − 1) (2 n[b] − 1)
            yield from (Hop((mode, mode), step, 1) for mode in modes)
            yield Phase(pair, step)
        else:
            raise _refusal(circuit, circuit.steps.gates[step], "is neither")


def _direction(monomial: tuple[int, ...]) -> complex:
    """Give the coefficient of `p† q` in a monomial on two modes."""
    first, second = (1j if index % 2 else 1 for index in monomial)  # the factors on their creators
    return 1j * first * second.conjugate()


def _second_half(circuit: Circuit, monomials: list[tuple[int, ...]], step: int, taken: set[int]) -> int:
    """Find the later rotation that cancels this one's `p† q†`, and that commutes with all those between them."""
    steps = circuit.steps
    wanted = tuple(index ^ 1 for index in monomials[step])
    sign = (_direction(monomials[step]) / _direction(wanted)).real
    for later in range(step + 1, len(monomials)):
        if later in taken:
            continue
        if monomials[later] == wanted:
            is_same_angle = steps.parameters[later] == steps.parameters[step] and all(
                abs(column[later] - sign * column[step]) <= _SAME_ANGLE * abs(column[step])
                for column in (steps.scales, steps.offsets)
            )
            if is_same_angle:
                return later
        if len(set(wanted).intersection(monomials[later])) == 1:
            break
    raise _refusal(circuit, steps.gates[step], "changes the number of particles")


def _refusal(circuit: Circuit, position: int, fault: str) -> InputError:
    cause = (
        "cumulants go through number-conserving quadratic gates and number-number phases, but "
        f"gate {position}, {circuit.gates[position]}, {fault}"
    )
    return InputError(Message(cause, remedies=[Remedy("use majax.build, or at known angles majax.expectation")]))
