"""Compiles sweeps to vector machine code with LLVM, and caches it on disk.

The expressions are already simplified and shared, so they go straight to the code generator. As in the kernels, no
multiply and add are fused, and `exp` and `log` are fwsim's own, so every CPU gives the same bits.

A compiled sweep is `void sweep(double *lanes, double *rows, int64 length)`, and works on PART lanes:

    lanes[slot][WIDTH], from the part's first lane on        rows[row][slot][PART]
"""

import functools
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm

from fwsim.numerics import vector_math
from fwsim.numerics.compiling import target_cpu
from fwsim.numerics.lanes import WIDTH
from fwsim.statespace.expressions import Expression, depending_on, in_order
from fwsim.statespace.sweeps import Assignments, Slots, Sweep

PART = 8 if "+avx512f" in target_cpu()[1] else 4  # one register: wider code compiles slower, and runs no faster
_FLOATS, _WORDS, _MASK = f"<{PART} x double>", f"<{PART} x i64>", f"<{PART} x i1>"
_ARITHMETIC = {"add": "fadd", "multiply": "fmul"}


def compile_sweeps(sweeps: Mapping[str, Sweep], lanes: Slots, rows: Slots) -> bytes:
    """An object file, with a function named after each sweep."""
    functions = [_Function(lanes, rows).text(name, sweep) for name, sweep in sweeps.items()]
    module = llvm.parse_assembly("\n".join([f"declare {_FLOATS} @llvm.sqrt.v{PART}f64({_FLOATS})", *functions]))
    machine = _new_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return bytes(machine.emit_object(module))


class Loaded:
    """The code stays in memory for as long as this does."""

    def __init__(self, object_file: bytes, names: Sequence[str]) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self.addresses = [int(self._engine.get_function_address(name)) for name in names]


def _new_machine() -> Any:
    """An engine takes its machine over, so none is shared."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = target_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"  # as Numba has it
    # Level 2 takes a tenth longer, and finds nothing more in code that is already simplified.
    return target.create_target_machine(cpu, features, opt=1, reloc=relocation, codemodel="jitdefault", jit=True)


@functools.cache
def _real(value: float) -> str:
    bits = struct.pack(">d", value).hex()
    return "<" + ", ".join([f"double 0x{bits}"] * PART) + ">"


def _word(value: int) -> str:
    return "<" + ", ".join([f"i64 {value}"] * PART) + ">"


class _Function:
    """Writes one function as LLVM's text. Values are the names of its registers, or constants."""

    def __init__(self, lanes: Slots, rows: Slots) -> None:
        self._lanes, self._rows = lanes, rows
        self._lines: list[str] = []
        self._exponentials: dict[str, dict[str, str]] = {}
        self._differences: dict[str, tuple[str, str | float]] = {}  # a − b is above 0 exactly when a is above b

    def text(self, name: str, sweep: Sweep) -> str:
        self._assign(sweep.before, {}, {})
        if sweep.each_row:
            self._loop(sweep)
        heading = f"define void @{name}(ptr noalias %lanes, ptr noalias %rows, i64 %length) nounwind {_ATTRIBUTES} {{"
        return "\n".join([heading, "entry:", *self._lines, "ret void", "}"])

    def _loop(self, sweep: Sweep) -> None:
        steady = self._hoist(sweep)
        self._lines += ["br label %row", "row:", "%done = phi i64 [0, %entry], [%more, %row]"]
        self._lines += ["%more = add i64 %done, 1"]
        position = "%done"
        if sweep.is_backward:
            position = self._emit("sub i64 %length, %more")
        offset = self._emit(f"mul i64 {position}, {len(self._rows) * PART}")
        self._lines += [f"%this_row = getelementptr inbounds double, ptr %rows, i64 {offset}"]
        for step in sweep.each_row:
            self._assign(step, dict(steady), sweep.recalled)
        self._lines += [f"br i1 {self._emit('icmp slt i64 %more, %length')}, label %row, label %end", "end:"]

    def _hoist(self, sweep: Sweep) -> dict[Expression, str]:
        """Work out ahead of the loop what is the same in every row."""
        values = [value for step in sweep.each_row for value in step.values()]
        changing = depending_on([*self._rows.place, *(slot for step in sweep.each_row for slot in step)], values)
        known: dict[Expression, str] = {}
        for node in in_order(values, sweep.recalled.__contains__):
            if node.operands and node not in changing:
                self._value(node, known, {})
        return {node: value for node, value in known.items() if node.operands}

    def _assign(
        self, assignments: Assignments, known: dict[Expression, str], recalled: Mapping[Expression, Expression]
    ) -> None:
        """Each value is stored as soon as it is ready, which frees its registers."""
        read = set(in_order(assignments.values(), recalled.__contains__))
        for slot, expression in assignments.items():
            value = self._value(expression, known, recalled)
            if slot in read:
                self._value(slot, known, {})
            self._lines.append(f"store {_FLOATS} {value}, ptr {self._address(slot)}, align {8 * PART}")

    def _address(self, slot: Expression) -> str:
        if slot in self._lanes.place:
            return self._emit(f"getelementptr inbounds double, ptr %lanes, i64 {self._lanes.place[slot] * WIDTH}")
        return self._emit(f"getelementptr inbounds double, ptr %this_row, i64 {self._rows.place[slot] * PART}")

    def _value(
        self, expression: Expression, known: dict[Expression, str], recalled: Mapping[Expression, Expression]
    ) -> str:
        for node in in_order([expression], lambda node: node in known or node in recalled):
            if node in known:
                continue
            if node.value is not None:
                known[node] = _real(node.value)
            elif node in recalled or not node.operands:
                known[node] = self._emit(
                    f"load {_FLOATS}, ptr {self._address(recalled.get(node, node))}, align {8 * PART}"
                )
            else:
                known[node] = self._operation(node.operation, *(known[operand] for operand in node.operands))
        return known[expression]

    def _operation(self, operation: str, a: str, *others: str) -> str:
        match operation:
            case "negate":
                return self._emit(f"fneg {_FLOATS} {a}")
            case "reciprocal":
                return self._arithmetic("fdiv", 1.0, a)
            case "sqrt":
                return self._emit(f"call {_FLOATS} @llvm.sqrt.v{PART}f64({_FLOATS} {a})")
            case "where":
                return self._select("ogt", *self._differences.get(a, (a, 0.0)), *others)
            case "subtract":
                difference = self._arithmetic("fsub", a, *others)
                self._differences[difference] = a, others[0]
                return difference
            case "log":
                return self._log(a)
            case "exp" | "expm1":
                if a not in self._exponentials:
                    self._exponentials[a] = self._exp_and_expm1(a)
                return self._exponentials[a][operation]
        return self._arithmetic(_ARITHMETIC[operation], a, *others)

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _arithmetic(self, instruction: str, a: str | float, b: str | float) -> str:
        return self._emit(f"{instruction} {_FLOATS} {_operand(a)}, {_operand(b)}")

    def _select(self, comparison: str, a: str, b: str | float, chosen: str | float, otherwise: str | float) -> str:
        mask = self._emit(f"fcmp {comparison} {_FLOATS} {a}, {_operand(b)}")
        return self._emit(f"select {_MASK} {mask}, {_FLOATS} {_operand(chosen)}, {_FLOATS} {_operand(otherwise)}")

    def _bitwise(self, instruction: str, a: str, b: str | int) -> str:
        if isinstance(b, int):
            b = _word(b)
        return self._emit(f"{instruction} {_WORDS} {a}, {b}")

    def _to_bits(self, a: str) -> str:
        return self._emit(f"bitcast {_FLOATS} {a} to {_WORDS}")

    def _from_bits(self, a: str) -> str:
        return self._emit(f"bitcast {_WORDS} {a} to {_FLOATS}")

    def _polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        result = _real(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = self._arithmetic("fadd", self._arithmetic("fmul", result, x), coefficient)
        return result

    def _exp_and_expm1(self, x: str) -> dict[str, str]:
        """As in `vector_math`, step for step."""
        add, subtract, multiply, divide = (functools.partial(self._arithmetic, rule) for rule in _FOUR_RULES)
        x = self._select("olt", x, -vector_math.EXP_LIMIT, -vector_math.EXP_LIMIT, x)
        x = self._select("ogt", x, vector_math.EXP_LIMIT, vector_math.EXP_LIMIT, x)
        rounded = add(multiply(x, vector_math.LOG2_E), vector_math.ROUNDER)
        exponent = subtract(rounded, vector_math.ROUNDER)
        rest = subtract(subtract(x, multiply(exponent, vector_math.LN2_HIGH)), multiply(exponent, vector_math.LN2_LOW))
        shifted = self._bitwise("shl", self._to_bits(rounded), 52)
        power_of_two = self._from_bits(self._bitwise("add", shifted, vector_math.ONE_BITS))
        square = multiply(rest, rest)
        odd = multiply(rest, self._polynomial(square, vector_math.PADE_ODD))
        even = self._polynomial(square, vector_math.PADE_EVEN)
        excess = multiply(power_of_two, divide(add(odd, odd), subtract(even, odd)))
        return {"exp": add(power_of_two, excess), "expm1": add(subtract(power_of_two, 1.0), excess)}

    def _log(self, x: str) -> str:
        """As in `vector_math`, and NaN unless x is above 0."""
        add, subtract, multiply, divide = (functools.partial(self._arithmetic, rule) for rule in _FOUR_RULES)
        bits = self._to_bits(x)
        biased = self._bitwise(
            "lshr", self._bitwise("add", bits, vector_math.ONE_BITS - vector_math.SQRT_HALF_BITS), 52
        )
        fraction = self._bitwise(
            "add", self._bitwise("sub", bits, self._bitwise("shl", biased, 52)), vector_math.ONE_BITS
        )
        f = subtract(self._from_bits(fraction), 1.0)
        exponent = subtract(self._from_bits(self._bitwise("or", biased, vector_math.TWO_TO_52_BITS)), 2.0**52 + 1023)
        s = divide(f, add(2.0, f))
        square = multiply(s, s)
        series = multiply(square, self._polynomial(square, vector_math.ATANH_SERIES))
        correction = subtract(multiply(s, subtract(f, series)), multiply(exponent, vector_math.LN2_LOW))
        result = add(add(multiply(exponent, vector_math.LN2_HIGH), subtract(f, correction)), subtract(x, x))
        return self._select("ogt", x, 0.0, result, float("nan"))


_FOUR_RULES = ("fadd", "fsub", "fmul", "fdiv")
# Windows calls a library routine to touch a large stack frame, which an object file on its own could not find.
_ATTRIBUTES = '"probe-stack"="inline-asm"'


def _operand(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return _real(value)
