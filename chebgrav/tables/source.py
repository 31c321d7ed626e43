"""What a table can be built from.

The builder expands spherical harmonics, so a source's job is to state its field as a Model. Model,
MagneticField and Mascons are sources. Any other class with these three members is one too: it needs no
registration and no base class.
"""

from typing import Protocol, runtime_checkable

from chebgrav.field import CompiledField
from chebgrav.models.model import Model

QUANTITIES = ("gravity", "magnetic")
# The part of a table's tolerance that a source's model may differ from its exact field. It is small because
# more degrees cost little, and smaller cells cost much.
SERIES_SHARE = 0.1


@runtime_checkable
class TableSource(Protocol):
    """A field that `Table.build` and `Table.cached` can tabulate."""

    @property
    def quantity(self) -> str:
        """One of QUANTITIES. A magnetic table leaves out its model's GM/r term."""

    @property
    def exact_field(self) -> CompiledField | None:
        """The direct sum that `table_model` approximates, or None if the model is the field itself.

        The table is checked against it, and answers from it outside its range. It is not stored, so a table
        that is opened again raises an error there.
        """

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        """The harmonics to tabulate, or a ChebgravError if they would not converge.

        altitude: the table's lowest altitude above the model's radius, m.
        tolerance: how far from `exact_field` the model's acceleration may be from there upward, over GM/r².
        progress: whether slow work shows a progress bar; None shows one on a terminal.
        """
