from html.parser import HTMLParser

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.tables.evaluation.records import ResidentRecords


@pytest.fixture(scope="session")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=20), (300e3, 1000e3), 1e-10)


@pytest.fixture(scope="session")
def spoil():
    """spoil(table, cell, (i, j, k), amount) is a copy with that coefficient moved."""

    def spoiled(table, cell, term, amount):
        terms = table.plan.terms
        records = ResidentRecords.zeros(*table.records.shape)
        records.array[:] = table.records.read(0, table.plan.layout.cells)
        coefficients = terms.unpack(records.array[cell : cell + 1])
        coefficients[0, np.all(terms.indices == term, axis=1)] += amount
        records.array[cell] = terms.pack(coefficients)[0]
        return cg.Table(table.request, table.plan, records, table.check)

    return spoiled


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.text = path, [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="session")
def page_of(tmp_path_factory):
    """page_of(report) saves its page and parses it."""

    def saved(report):
        path = tmp_path_factory.mktemp("page") / "report.html"
        report.save(path)
        return Page(path)

    return saved
