"""`chebgrav export`: write a stored table as one flat file, for C, Fortran, Java, Orekit and Basilisk."""

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.settings import FORCE, File, Values

SOURCE = File("source", "A table (folder, .zip or URL).", positional=True, required=True)
OUTPUT = File(
    "output", "The file to write, usually named .cheb.", positional=True, required=True, written=True
)


@takes(SOURCE, OUTPUT, FORCE, JSON)
def command(values: Values) -> None:
    """It also prints where the C header and the Java sources are."""
    from chebgrav.hosts import flat_file
    from chebgrav.hosts.sources import get_include, get_java_sources
    from chebgrav.models.bundled import bundled_name
    from chebgrav.sizes import size_text
    from chebgrav.store.reader import is_store
    from chebgrav.tables.table import Table
    from chebgrav.text import as_path

    source, output = values[SOURCE], values[OUTPUT]
    if bundled_name(source) and not is_store(source):
        raise ChebgravError(f"{source} is a model, not a table; make a table of it with `chebgrav build`")
    flat_file.check_export(output, values[FORCE])
    table = Table.open(source, memory_limit="64MB")
    if not isinstance(table, Table):
        raise ChebgravError(
            "the table of a shape cannot be exported; the flat file holds Chebyshev cells only"
        )
    table.export(output, values[FORCE])
    size = as_path(output).stat().st_size
    data = {
        "output": output,
        "format": flat_file.FORMAT,
        "nbytes": size,
        "include": get_include(),
        "java_sources": get_java_sources(),
        "table": table.describe(),
    }
    rows = [
        ("written", f"{output}, {size_text(size)}"),
        ("C and Fortran", get_include()),
        ("Java sources", get_java_sources()),
    ]
    emit(values[JSON], data, f"{table}\n\n{aligned(rows)}")
