"""OpenQASM 2 and 3 as a program: the part of the language that describes one unitary, with measurements at its end."""

import math
from collections.abc import Callable, Sequence

from majax.interop.openqasm.expressions import (
    CONSTANTS,
    Bits,
    Expressions,
    Qubits,
    Scope,
    look_up,
    whole,
)
from majax.interop.openqasm.statements import Call, Definition, Modifier, Operand, Statement
from majax.interop.openqasm.tokens import END, Tokens
from majax.interop.qubits.linear import Linear, Value
from majax.interop.qubits.program import Program
from majax.interop.qubits.standard_gates import LIBRARIES, QASM_GATES, StandardGate
from majax.interop.qubits.turns import require_size
from majax.support.errors import FileFormatError, InputError, warn
from majax.support.text import line_error, quoted

_MODIFIERS = ("ctrl", "negctrl", "inv", "pow")
_NUMBER_TYPES = ("int", "uint", "float", "angle")
_UNSUPPORTED = {"if", "while", "switch", "break", "continue", "def", "extern", "cal", "defcal", "defcalgrammar"}
_UNSUPPORTED |= {"array", "bool", "complex", "end", "pragma", "#"}
_ANGLE_BITS = 52  # a wider angle is as fine as a float


def read_program(text: str, name: str) -> Program:
    """Read a program. Parameter `k` is its `k`-th input, and `name` is what messages call it."""
    tokens = Tokens(text)
    if tokens.next == END:
        raise FileFormatError(f"{name} is empty")
    reader = None
    try:
        reader = _Reader(tokens, _version(tokens))
        reader.read()
    except (ArithmeticError, ValueError, RecursionError) as error:
        line = reader.running_line if reader is not None and reader.running_line else tokens.line
        raise line_error(name, line, _cause(error)) from None
    if not reader.program.num_qubits:
        raise FileFormatError(f"{name} declares no qubits")
    if roundings := reader.expressions.roundings:
        line = min(roundings)
        others = f" (and on {len(roundings) - 1:,} more lines)" if len(roundings) > 1 else ""
        warn(
            f"{name}, line {line}: OpenQASM 3 divides whole numbers without a fraction, so {roundings[line]}{others}; "
            "for the fraction, write one of the numbers with a decimal point"
        )
    return reader.program


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "definitions, loops or brackets are nested too deeply"
    return str(error) if isinstance(error, InputError) else f"a number cannot be worked out: {error}"


def _version(tokens: Tokens) -> int:
    if not tokens.accept("OPENQASM"):
        return 2 if '"qelib1.inc"' in tokens or '"hqslib1.inc"' in tokens else 3
    version = tokens.take().partition(".")[0]
    if version not in ("2", "3"):
        raise InputError(f"this is OpenQASM {version}, not 2 or 3")
    tokens.expect(";")
    return int(version)


class _Reader:
    """Reads each statement of the outermost level, and then runs it. `running_line` is 0 while it reads."""

    def __init__(self, tokens: Tokens, version: int) -> None:
        self.program = Program()
        self.expressions = Expressions(tokens, version)
        self.running_line = 0
        self._tokens = tokens
        self._version = version
        self._globals = dict(CONSTANTS[version])
        self._constants = dict(CONSTANTS[version])
        self._standard = dict(QASM_GATES[version])
        self._defined: dict[str, Definition | None] = {}  # None for an opaque gate
        self._num_registers = 0
        self._has_named_qubits = False
        self._work = 0
        self._declarations: dict[str, Callable[[], None]] = {
            "include": self._include,
            "qreg": lambda: self._declare_qubits(self._tokens.name(), self._size()),
            "gate": self._define_gate,
            "opaque": self._declare_opaque,
        }
        self._keywords: dict[str, Callable[[int], Statement]] = {
            "creg": self._creg,
            "measure": self._measure,
            "reset": self._reset,
            "barrier": self._ignored,
        }
        if version == 3:
            self._declarations |= {"qubit": self._qubit, "input": self._input}
            self._keywords |= {"bit": self._bit, "for": self._loop, "box": self._box, "let": self._alias}
            self._keywords |= dict.fromkeys(("delay", "duration", "stretch"), self._ignored)
            self._keywords |= dict.fromkeys(("const", "output"), lambda line: self._statement())

    def read(self) -> None:
        tokens = self._tokens
        while tokens.next != END:
            if tokens.next in self._declarations:
                self._declarations[tokens.take()]()
                continue
            statement = self._statement()
            self.running_line = statement.line
            require_size(self._work + statement.size(self._globals))
            self._run([statement], self._globals)
            self.running_line = 0

    def _run(self, statements: Sequence[Statement], scope: Scope) -> None:
        self._work += 1
        require_size(self._work)  # A loop's size is only an estimate.
        for statement in statements:
            self.running_line = statement.line
            statement.run(scope)

    def _declare(self, scope: Scope, name: str, value: Value | Qubits | Bits) -> None:
        if scope is self._globals:
            if name in scope:
                raise InputError(f"{name!r} is declared twice")
            if not isinstance(value, Qubits | Bits):
                self._constants[name] = value
        scope[name] = value

    def _include(self) -> None:
        file = self._tokens.take().strip("\"'")
        if file not in LIBRARIES:
            raise InputError(f"{quoted(file)} cannot be included, but only {', '.join(LIBRARIES)}")
        self._standard |= LIBRARIES[file]
        self._tokens.expect(";")

    def _size(self) -> int | None:
        """Read a size in brackets, if one comes next."""
        if not self._tokens.accept("["):
            return None
        size = whole(self.expressions.integer()(self._globals), "a size")
        self._tokens.expect("]")
        if size < 0:
            raise InputError(f"a size cannot be {size}")
        return size

    def _qubit(self) -> None:
        size = self._size()
        self._declare_qubits(self._tokens.name(), size)

    def _declare_qubits(self, name: str, size: int | None) -> None:
        first = self.program.num_qubits
        if first and not self._has_named_qubits:
            raise InputError("physical qubits such as $0 cannot be mixed with declared ones")
        self._has_named_qubits = True
        self.program.widen(first + (1 if size is None else size))
        self._declare(self._globals, name, Qubits(range(first, self.program.num_qubits), size is not None))
        self._tokens.expect(";")

    def _input(self) -> None:
        if self._tokens.take() not in ("float", "angle"):
            raise InputError("an input must be a float or an angle")
        self._size()
        self._declare(self._globals, self._tokens.name(), Linear(0.0, ((self.program.num_parameters, 1.0),)))
        self.program.num_parameters += 1
        self._tokens.expect(";")

    def _signature(self, closing: str) -> tuple[str, list[str], list[str]]:
        tokens = self._tokens
        name = tokens.name()
        if name in self._defined:
            raise InputError(f"the gate {name!r} is defined twice")
        angles = tokens.listed(tokens.name, ")") if tokens.accept("(") else []
        qubits = tokens.listed(tokens.name, closing)
        if len({*angles, *qubits}) < len(angles) + len(qubits):
            raise InputError(f"the gate {name!r} has two arguments with one name")
        return name, angles, qubits

    def _declare_opaque(self) -> None:
        name, _, _ = self._signature(";")
        if name != "delay":  # Qiskit declares it so.
            self._defined[name] = None

    def _define_gate(self) -> None:
        tokens = self._tokens
        name, angles, qubits = self._signature("{")
        body = []
        while not tokens.accept("}"):
            if tokens.accept("barrier"):
                tokens.skip_past(";")
            elif not tokens.accept(";"):
                body.append(self._call(tokens.name()))
        definition = Definition(angles, qubits, body, self._constants)
        _ = definition.size  # now, while the sizes that it adds up are known, which needs no recursion
        self._defined[name] = definition

    def _statement(self) -> Statement:
        tokens = self._tokens
        line = tokens.line
        word = tokens.next
        if tokens.accept(";"):
            return Statement(line, lambda scope: None)
        if word in self._keywords:
            return self._keywords[tokens.take()](line)
        if word == "if" or (self._version == 3 and word in _UNSUPPORTED):
            raise InputError(f"{word!r} is not supported: a program must be one fixed sequence of unitary gates")
        if word in self._declarations:
            raise InputError(f"{word!r} cannot stand inside a block")
        tokens.name()
        if self._version == 3 and word in _NUMBER_TYPES:
            return self._number(line, word)
        if tokens.next in ("=", "["):
            target = self._bits(word)
            tokens.expect("=")
            if not tokens.accept("measure"):
                raise InputError(f"{word!r} cannot be changed; only a measurement can be assigned")
            return self._measurement(line, self._operand(), target)
        call = self._call(word)

        def run(scope: Scope) -> None:
            gates, applications = call.applications(scope)
            for qubits in applications:
                self.program.apply(gates, qubits)

        return Statement(line, run, call.size)

    def _call(self, name: str) -> Call:
        tokens = self._tokens
        modifiers = []
        while self._version == 3 and name in _MODIFIERS:
            argument = None
            if name == "pow" or (name != "inv" and tokens.next == "("):
                tokens.expect("(")
                argument = self.expressions.real() if name == "pow" else self.expressions.integer()
                tokens.expect(")")
            tokens.expect("@")
            modifiers.append(Modifier(name, argument))
            name = tokens.name()
        gate: StandardGate | Definition | None = self._defined.get(name, self._standard.get(name))
        if gate is None:
            cause = "is opaque, so its unitary is not known" if name in self._defined else "is not defined"
            raise InputError(f"the gate {quoted(name)} {cause}")
        angles = tokens.listed(self.expressions.real, ")") if tokens.accept("(") else []
        if len(angles) != gate.num_angles:
            raise InputError(f"{name!r} takes {gate.num_angles} angles, but is given {len(angles)}")
        return Call(name, gate, modifiers, angles, tokens.listed(self._operand, ";"))

    def _operand(self) -> Operand:
        tokens = self._tokens
        if tokens.next[:1] == "$" and tokens.next[1:].isdecimal():
            if self._has_named_qubits:
                raise InputError("physical qubits such as $0 cannot be mixed with declared ones")
            physical = Qubits((int(tokens.take()[1:]),), False)
            self.program.widen(physical.numbers[0] + 1)
            return lambda scope: physical
        name = tokens.name()
        if (index := tokens.accept_index()) is not None:  # by far the most common form
            return lambda scope: look_up(scope, name, Qubits).one(index)
        selections = []
        while tokens.accept("["):
            selections.append(self.expressions.selection())

        def qubits(scope: Scope) -> Qubits:
            found = look_up(scope, name, Qubits)
            for selection in selections:
                places = selection(scope, len(found.numbers))
                found = Qubits([found.numbers[place] for place in places], len(places) != 1)
            return found

        return qubits

    def _bits(self, name: str) -> Callable[[Scope], Bits]:
        selection = self.expressions.selection() if self._tokens.accept("[") else None

        def bits(scope: Scope) -> Bits:
            found = look_up(scope, name, Bits)
            if selection is None:
                return found
            return Bits(found.register, [found.places[place] for place in selection(scope, len(found.places))])

        return bits

    def _ignored(self, line: int) -> Statement:
        self._tokens.skip_past(";")
        return Statement(line, lambda scope: None)

    def _creg(self, line: int) -> Statement:
        return self._register(line, self._tokens.name(), self._size())

    def _bit(self, line: int) -> Statement:
        size = self._size()
        return self._register(line, self._tokens.name(), size)

    def _register(self, line: int, name: str, size: int | None) -> Statement:
        self._num_registers += 1
        bits = Bits(self._num_registers, range(1 if size is None else size))
        measurement = None
        if self._tokens.accept("=") and self._tokens.accept("measure"):
            measurement = self._measurement(line, self._operand(), lambda scope: bits)
        else:
            if self._tokens.next.startswith('"'):  # its first value, which no gate can depend on
                self._tokens.take()
            self._tokens.expect(";")

        def run(scope: Scope) -> None:
            self._declare(scope, name, bits)
            if measurement is not None:
                measurement.run(scope)

        return Statement(line, run)

    def _measure(self, line: int) -> Statement:
        operand = self._operand()
        return self._measurement(line, operand, self._bits(self._tokens.name()) if self._tokens.accept("->") else None)

    def _measurement(self, line: int, operand: Operand, target: Callable[[Scope], Bits] | None) -> Statement:
        self._tokens.expect(";")

        def run(scope: Scope) -> None:
            qubits = operand(scope).numbers
            bits = None if target is None else target(scope)
            if bits is not None and len(bits.places) != len(qubits):
                raise InputError(f"{len(qubits):,} qubits are measured into {len(bits.places):,} bits")
            for qubit, bit in zip(qubits, [None] * len(qubits) if bits is None else bits.each(), strict=True):
                self.program.measure(qubit, bit)

        return Statement(line, run, lambda scope: max(1, len(operand(scope).numbers)))

    def _reset(self, line: int) -> Statement:
        operands = self._tokens.listed(self._operand, ";")

        def run(scope: Scope) -> None:
            for operand in operands:
                for qubit in operand(scope).numbers:
                    self.program.reset(qubit)

        return Statement(line, run, lambda scope: 1 + sum(len(operand(scope).numbers) for operand in operands))

    def _binding(self, line: int, name: str, value: Callable[[Scope], Value | Qubits | Bits]) -> Statement:
        """Make a statement that names a value. The sizes of those after it in a block may need that name."""
        self._tokens.expect(";")

        def size(scope: Scope) -> int:
            if scope is not self._globals:
                scope[name] = value(scope)
            return 1

        return Statement(line, lambda scope: self._declare(scope, name, value(scope)), size)

    def _number(self, line: int, kind: str) -> Statement:
        width = self._size()
        name = self._tokens.name()
        self._tokens.expect("=")
        expression = self.expressions.integer() if kind in ("int", "uint") else self.expressions.real()
        return self._binding(line, name, lambda scope: _converted(expression(scope), kind, width))

    def _alias(self, line: int) -> Statement:
        name = self._tokens.name()
        self._tokens.expect("=")
        if isinstance(self._globals.get(self._tokens.next), Bits):
            return self._binding(line, name, self._bits(self._tokens.name()))
        parts = [self._operand()]
        while self._tokens.accept("++"):
            parts.append(self._operand())

        def joined(scope: Scope) -> Qubits:
            numbers = [number for part in parts for number in part(scope).numbers]
            if len(set(numbers)) < len(numbers):
                raise InputError(f"{name!r} has one qubit twice")
            return Qubits(numbers, len(numbers) != 1)

        return self._binding(line, name, joined)

    def _block(self) -> list[Statement]:
        if not self._tokens.accept("{"):
            return [self._statement()]
        statements = []
        while not self._tokens.accept("}"):
            statements.append(self._statement())
        return statements

    def _box(self, line: int) -> Statement:
        if self._tokens.accept("["):
            self._tokens.skip_past("]")
        body = self._block()
        return Statement(line, lambda scope: self._run(body, dict(scope)), lambda scope: _size(body, dict(scope)))

    def _loop(self, line: int) -> Statement:
        tokens = self._tokens
        if tokens.accept("int") or tokens.accept("uint"):
            self._size()
        name = tokens.name()
        tokens.expect("in")
        values = self.expressions.values()
        body = self._block()

        def run(scope: Scope) -> None:
            for value in values(scope):
                self._run(body, scope | {name: value})

        def size(scope: Scope) -> int:
            """Take the middle pass for the mean, which it is where inner loops grow steadily."""
            passes = values(scope)
            require_size(len(passes[: 2**62]))
            return len(passes) * _size(body, scope | {name: passes[len(passes) // 2]}) if passes else 1

        return Statement(line, run, size)


def _size(statements: Sequence[Statement], scope: Scope) -> int:
    return max(1, sum(statement.size(scope) for statement in statements))


def _converted(value: Value, kind: str, width: int | None) -> Value:
    """Return the value as its declared type holds it. An angle lies from 0 up to 2π, on a grid of `width` bits."""
    if kind in ("int", "uint"):
        number = int(float(value)) if not isinstance(value, int) else value
        return number % 2 ** min(width or 64, 64) if kind == "uint" else number
    if isinstance(value, Linear):
        return value
    if kind == "float":
        return float(value)
    if width is None or width > _ANGLE_BITS:
        return value % math.tau
    return round(value / math.tau * 2**width) % 2**width * math.tau / 2**width
