"""What the fields share that are summed exactly over their mass: point masses and polyhedra."""

from typing import Any, ClassVar, Self

from chebgrav.field import CompiledField


class ExactField(CompiledField):
    """Its attributes are set once, since its kernel's data and its fingerprint are made from them."""

    quantity: ClassVar[str] = "gravity"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{name} cannot be changed; make another {type(self).__name__}")
        super().__setattr__(name, value)

    @property
    def exact_field(self) -> Self:
        """As a TableSource: the sum that a table is checked against."""
        return self


def series_tail(q: Any, n: Any) -> Any:
    """The most that the degrees from `n` upward add to the pull μ/r² of a mass within q r of the origin.

    Since Pn² + sin²ψ Pn'² / (n(n + 1)) ≤ 1, degree n adds at most (n + 1) qⁿ of it, and this is their sum.
    It is reached straight above a point mass.
    """
    return q**n * (1 + n * (1 - q)) / (1 - q) ** 2
