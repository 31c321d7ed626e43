"""Writing LLVM's vector instructions, for the kernels that numba would not vectorise by itself.

LLVM maps a vector of any length onto the registers that the processor has. It reorders no arithmetic, so a
result does not depend on the caller.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

I32, F32, F64 = ir.IntType(32), ir.FloatType(), ir.DoubleType()


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def are_constants(*kinds: Any) -> bool:
    """Whether these arguments of an intrinsic are whole numbers that are known when it is compiled."""
    return all(isinstance(kind, types.IntegerLiteral) for kind in kinds)


@dataclass(frozen=True)
class Vector:
    """Floats side by side in a function that is being written. Each operation adds its instruction."""

    builder: Any
    value: Any

    @classmethod
    def of(cls, builder: Any, numbers: Sequence[Any]) -> "Vector":
        """From LLVM's scalars, one for each lane."""
        value = ir.VectorType(numbers[0].type, len(numbers))(ir.Undefined)
        for lane, number in enumerate(numbers):
            value = builder.insert_element(value, number, I32(lane))
        return cls(builder, value)

    @classmethod
    def load(cls, builder: Any, pointer: Any, width: int) -> "Vector":
        """The numbers from a pointer on, which needs no alignment."""
        kind = ir.VectorType(pointer.type.pointee, width)
        return cls(builder, builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4))

    def store(self, pointer: Any) -> None:
        self.builder.store(self.value, self.builder.bitcast(pointer, self.value.type.as_pointer()), align=4)

    def __len__(self) -> int:
        return int(self.value.type.count)

    def __getitem__(self, lane: int) -> Any:
        return self.builder.extract_element(self.value, I32(lane))

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.value, other.value))

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def mul_add(self, factor: "Vector", addend: "Vector | None") -> "Vector":
        """This times `factor` plus any `addend`, in one instruction where the processor has it."""
        if addend is None:
            return self * factor
        kind = self.value.type
        name = f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}"
        return Vector(self.builder, call(self.builder, name, kind, self.value, factor.value, addend.value))

    def constant(self, numbers: Iterable[float]) -> "Vector":
        """A vector of these numbers, with this one's type of float."""
        lanes = list(map(float, numbers))
        return Vector(self.builder, ir.VectorType(self.value.type.element, len(lanes))(lanes))

    def pick(self, lanes: Iterable[int], following: "Vector | None" = None) -> "Vector":
        """Some lanes of this vector and of one that follows it, in any order and number."""
        places, second = list(lanes), (following or self).value
        mask = ir.VectorType(I32, len(places))(places)
        return Vector(self.builder, self.builder.shuffle_vector(self.value, second, mask))

    def converted(self, scalar: Any) -> "Vector":
        """The same numbers as F32 or F64."""
        convert = self.builder.fpext if scalar == F64 else self.builder.fptrunc
        return Vector(self.builder, convert(self.value, ir.VectorType(scalar, len(self))))
