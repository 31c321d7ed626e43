"""High-degree gravity at table speed. SI units and radians throughout."""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that evaluating a table does not import the propagator.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
