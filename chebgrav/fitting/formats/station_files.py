"""The stations that some files describe between them: CSV, SINEX and BLQ, each told by its content."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.formats import blq, columns, sinex
from chebgrav.fitting.formats.common import find_station, read_head
from chebgrav.fitting.measurements.stations import Site, Solution, Stations, station_positions
from chebgrav.text import PathLike

Source = PathLike | Mapping[str, ArrayLike]
Loading = NDArray[np.complex128]


def _loading(name: str, domes: Sequence[str], loadings: Mapping[str, Loading]) -> Loading | None:
    """By the station's name or its DOMES number, or else from another monument of the same site."""
    keys = [find_station(each, loadings) for each in (name, *reversed(domes))]
    keys += [key for each in domes for key in loadings if key[:5] == each[:5] and len(key) == len(each)]
    return next((loadings[key] for key in keys if key), None)


def read_stations(sources: Source | Iterable[Source] | None) -> Stations:
    """From files, and from mappings of positions. A position in CSV or a mapping overrides one in SINEX."""
    several = isinstance(sources, list | tuple)
    positions, loadings, network = dict[str, Floats](), dict[str, Loading](), sinex.Sinex()
    for source in sources if several else [] if sources is None else [sources]:  # type: ignore[union-attr]
        if isinstance(source, Stations) and not several:
            return source
        if isinstance(source, Mapping):
            positions |= station_positions(source)
        elif isinstance(source, Iterable) and not isinstance(source, str):
            raise ChebgravError(
                f"stations must be paths, or map names to positions; got {checks.shown(source)}"
            )
        elif (head := read_head(source)) and sinex.recognises(head):
            network.read(source)
        elif head and blq.recognises(head):
            loadings |= blq.read(source)
        else:
            positions |= columns.read_stations(source)
    sites = network.sites(positions)
    positions = {name: site.solutions[-1].position for name, site in sites.items()} | positions
    for name, position in positions.items() if loadings else ():
        site = sites.get(name) or Site([Solution(-math.inf, 0.0, position, np.zeros(3))])
        sites[name] = site._replace(loading=_loading(name, network.domes.get(name, []), loadings))
    return Stations(positions, sites, bool(loadings))
