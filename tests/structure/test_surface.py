"""A program written against any release keeps working."""

from pathlib import Path

import pytest

from support.surface import surface

RELEASES = sorted((Path(__file__).parent / "samples").glob("surface-*.txt"))


@pytest.fixture(scope="module")
def today(tiadc_service):
    return set(surface(tiadc_service.request("GET", "/openapi.json").json()))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return set(request.param.read_text(encoding="utf-8").splitlines())


def test_nothing_that_was_released_is_gone(released, today):
    assert sorted(fact for fact in released - today if " requires " not in fact) == []


def test_nothing_that_was_released_requires_more(released, today):
    subjects = {fact.partition(" takes ")[0].partition(" is ")[0] for fact in released}
    demands = [
        fact
        for fact in today - released
        if fact.partition(" requires ")[0] in subjects and " requires " in fact
    ]
    assert sorted(demands) == []
