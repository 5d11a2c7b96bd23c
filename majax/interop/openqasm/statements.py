"""The statements that make up gates and loops. Each can say how much it will do before it does any of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from majax.interop.openqasm.expressions import Expression, Qubits, Scope, whole
from majax.interop.qubits import turns
from majax.interop.qubits.linear import Linear, Value
from majax.interop.qubits.standard_gates import STANDARD_GATES, StandardGate
from majax.interop.qubits.turns import Gates
from majax.support.errors import InputError

Operand = Callable[[Scope], Qubits]


class Statement(NamedTuple):
    """`size` is about how many rotations `run` will apply, and at least 1."""

    line: int
    run: Callable[[Scope], None]
    size: Callable[[Scope], int] = lambda scope: 1


class Modifier(NamedTuple):
    keyword: str
    argument: Expression | None

    def num_controls(self, scope: Scope) -> int:
        if self.keyword in ("inv", "pow"):
            return 0
        count = 1 if self.argument is None else whole(self.argument(scope), "the number of controls")
        if count < 1:
            raise InputError(f"the number of controls must be at least 1, not {count}")
        return count


@dataclass
class Definition:
    """A program's own gate. `constants` are the numbers that were declared before it."""

    angle_names: list[str]
    qubit_names: list[str]
    body: "list[Call]"
    constants: Scope
    _known: dict[tuple[Value, ...], Gates] = field(default_factory=dict)

    @property
    def num_angles(self) -> int:
        return len(self.angle_names)

    @property
    def num_qubits(self) -> int:
        return len(self.qubit_names)

    @cached_property
    def size(self) -> int:
        return max(1, sum(call.gate.size for call in self.body))

    def at(self, *angles: Value) -> Gates:
        if angles not in self._known:
            scope = self.constants | dict(zip(self.angle_names, angles, strict=True))
            scope |= {name: Qubits((number,), False) for number, name in enumerate(self.qubit_names)}
            parts: Gates = []
            count = 0
            for call in self.body:
                gates, (qubits,) = call.applications(scope)
                count += sum(map(len, gates))
                turns.require_size(count)
                parts += turns.placed(gates, qubits)
            self._known[angles] = turns.defined(parts, self.num_qubits)
        return self._known[angles]


class Call(NamedTuple):
    """A gate with its modifiers, outermost first, and its arguments."""

    name: str
    gate: StandardGate | Definition
    modifiers: list[Modifier]
    angles: list[Expression]
    operands: list[Operand]

    def size(self, scope: Scope) -> int:
        return self.gate.size * max([len(operand(scope).numbers) for operand in self.operands], default=1)

    def applications(self, scope: Scope) -> tuple[Gates, list[Sequence[int]]]:
        """Return the gates, and each list of qubits that they are applied to."""
        operands = [operand(scope) for operand in self.operands]
        num_qubits = self.gate.num_qubits
        wanted = num_qubits + sum(modifier.num_controls(scope) for modifier in self.modifiers)
        is_phase = self.gate is STANDARD_GATES["global_phase"]  # which may name any further qubits
        if len(operands) < wanted or (len(operands) > wanted and not is_phase):
            raise InputError(f"{self.name!r} acts on {wanted} qubits here, but is given {len(operands)}")
        values = [angle(scope) for angle in self.angles]
        gates = self.gate.at(*(value if isinstance(value, Linear) else float(value) for value in values))
        states: list[int] = []  # Controls are gathered, since many are cheaper at once.
        for modifier in reversed(self.modifiers):
            if modifier.keyword == "inv":
                gates = turns.inverse(gates)
            elif modifier.keyword == "pow":
                assert modifier.argument is not None
                gates = turns.power(gates, num_qubits, float(modifier.argument(scope)))
            else:
                states[:0] = [int(modifier.keyword == "ctrl")] * modifier.num_controls(scope)
        if states:
            gates = turns.controlled(gates, num_qubits, states)
        return gates, self._broadcast(operands[:wanted])

    def _broadcast(self, operands: list[Qubits]) -> list[Sequence[int]]:
        sizes = {len(operand.numbers) for operand in operands if operand.is_register} or {1}
        if len(sizes) > 1:
            raise InputError(f"{self.name!r} is given registers of different sizes, {sorted(sizes)}")
        lists: list[Sequence[int]] = [
            [numbers[place if is_register else 0] for numbers, is_register in operands] for place in range(sizes.pop())
        ]
        if any(len(set(qubits)) < len(qubits) for qubits in lists):
            raise InputError(f"{self.name!r} is given one qubit twice")
        return lists
