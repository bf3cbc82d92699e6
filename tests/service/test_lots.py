"""Lots, statistics and results. The runs are put in the store directly, so that their figures are known."""

import csv
import io
import statistics
from datetime import date

import junitparser
import pytest
from hypothesis import given, strategies as st

from support.diagnostics import codes, raises
from tiadc.bench import Figure, summarise
from tiadc.report import as_csv, as_junit
from tiadc_api._schemas import Run
from tiadc_api._service._server import Settings, running
from tiadc_api._service._store import put_run
from tiadc_api.client import Client, ServiceError

SPURS = {"A": -91.0, "B": -88.0, "C": -95.0, "D": -78.0}


def made(serial, spur, day=1, **facts):
    """A run whose second tone is the worse one, against limits of -80 dBc and 10 bits."""
    figures = [
        Figure(
            "interleave_spur_dbc",
            tone,
            "software",
            value,
            "dBc",
            "max",
            -80,
            "pass" if value <= -80 else "fail",
        )
        for tone, value in ((1e9, spur - 9), (2e9, spur))
    ]
    figures.append(Figure("enob", 1e9, "software", 2 - spur / 9, "bits", "min", 10, "pass"))
    usual = {
        "bench": "lab",
        "lot": "L1",
        "state": "completed",
        "verdict": figures[1].verdict,
        "figures": figures,
    }
    return Run(serial=serial, created=f"2026-03-{day:02d}T12:00:00.000Z", **usual | facts)


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    runs = [
        made("A", -70, conditions={"temperature_c": 85}),
        *(made(serial, spur, 2, operator="Kim") for serial, spur in SPURS.items()),
        made("B", -30, 3, state="failed", verdict=None, error="The cable is out."),
        made("D", -110, 3, simulated=True, bench="simulator"),
        made("=1+1", -99, 4, lot="L2", limits_loosened=True),
    ]
    with running(Settings(data_dir=tmp_path_factory.mktemp("lot"))) as server, Client(server.url) as client:
        server.state.store.database.write(*(statement for run in runs for statement in put_run(run)))
        yield client


def test_yield_and_cpk_count_each_real_unit_once(lot):
    found = lot.statistics(lot="L1")
    assert (found.runs, found.states, found.units, found.passed) == (6, {"completed": 5, "failed": 1}, 4, 3)
    assert (found.final_yield, found.first_pass_yield) == (0.75, 0.5)
    spur, enob = found.figures
    mean, deviation = statistics.mean(SPURS.values()), statistics.stdev(SPURS.values())
    assert (spur.count, spur.failed, sum(spur.counts), spur.maximum) == (4, 1, 4, -78)
    assert spur.cpk == pytest.approx((-80 - mean) / (3 * deviation))
    assert enob.cpk == pytest.approx((2 - mean / 9 - 10) / (3 * deviation / 9))
    assert codes(found.model_dump()) == ["conditions_differ", "few_units", "simulated_left_out"]
    assert lot.statistics(simulated=True).figures[0].mean == -110
    assert codes(lot.statistics(lot="L2").model_dump()) == ["limits_loosened"]
    assert lot.statistics(lot="none").final_yield is None


@pytest.mark.parametrize(
    ("filters", "serials"),
    [
        ({"verdict": "fail"}, "DA"),
        ({"state": "failed"}, "B"),
        ({"operator": " Kim ", "verdict": "pass"}, "CBA"),
        ({"condition": "temperature_c=85.0"}, "A"),
        ({"condition": ["temperature_c=85", "supply_v=1"]}, ""),
        ({"bench": "simulator"}, "D"),
        ({"since": date(2026, 3, 3), "until": "2026-03-03", "simulated": False}, "B"),
        ({"until": "2026-03-02T12:30:00+01:00"}, "A"),
        ({"lot": "L1", "serial": "D\r\n", "limit": 1}, "DD"),
    ],
    ids=str,
)
def test_lists_filter(lot, filters, serials):
    assert "".join(run.serial for run in lot.runs(**filters)) == serials


@pytest.mark.parametrize(
    "filters", [{"since": "yesterday"}, {"condition": "hot"}, {"verdict": "good"}], ids=str
)
def test_a_filter_that_means_nothing_is_refused(lot, filters):
    with raises("invalid_option", ServiceError):
        list(lot.runs(**filters))


def test_a_trend_and_the_lots(lot):
    trend = lot.request("GET", "/v1/trend?serial=A").json()
    assert [run["figures"][0]["value"] for run in trend] == [-70, -91]
    assert [(each["lot"], each["runs"]) for each in lot.request("GET", "/v1/lots").json()["items"]] == [
        ("L2", 1),
        ("L1", 7),
    ]


def test_results_as_csv_and_junit(lot):
    rows = list(csv.DictReader(io.StringIO(lot.results().decode("utf-8-sig"))))
    assert (rows[0]["interleave_spur_dbc"], rows[0]["condition_temperature_c"]) == ("-70.0", "85")
    assert (rows[-2]["simulated"], rows[-1]["serial"], rows[-1]["limits_loosened"]) == (
        "true",
        "'=1+1",
        "true",
    )
    suites = junitparser.JUnitXml.fromstring(lot.results("junit", lot="L1"))
    assert (suites.tests, suites.failures, suites.errors) == (13, 2, 1)
    assert [suite.name for suite in suites][-1] == "D (simulated)"


@given(st.text("=+-@;,\"'<&\t\r\n\x00 aé", max_size=6))
def test_no_text_becomes_a_formula_or_breaks_the_xml(text):
    run = summarise(made(text, -90, state="failed", error=text, conditions={text: text}).model_dump())
    table = as_csv([run]).decode("utf-8-sig")
    assert len(table.splitlines()) == 2
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(table), delimiter=delimiter) for cell in row]
        assert {cell for cell in cells if cell.strip().startswith(tuple("=+-@"))} <= {"-90", "-80"}
    assert junitparser.JUnitXml.fromstring(as_junit([run])).errors == 1
