import copy
import json
from dataclasses import replace

import pytest
from hypothesis import given, strategies as st

from tiadc import BenchError, Calibration, Capture, Diagnostic, TiadcError
from tiadc._core import Option, diagnostics_from_json, diagnostics_to_json, respelled

ADVICE = Diagnostic.severe("example", "Calibrate again with ", Option("branches", 8), ".")


def as_flag(option):
    return f"--{option.name} {option.value}"


def test_a_diagnostic_is_text_in_python_s_spelling():
    assert ADVICE == "Calibrate again with `branches=8`."
    assert (ADVICE.code, ADVICE.severity, ADVICE.options) == ("example", "severe", ("branches",))
    assert ADVICE.spelled(as_flag) == "Calibrate again with --branches 8."
    assert copy.deepcopy(ADVICE).to_dict() == ADVICE.to_dict()


@given(name=st.text())
def test_users_text_is_never_taken_for_an_option(name):
    stored = json.loads(json.dumps({"inner": [diagnostics_to_json([ADVICE.prefixed(name)])]}))
    assert respelled(stored, as_flag)["inner"][0]["warnings"] == [f"{name}Calibrate again with --branches 8."]
    assert diagnostics_from_json(stored["inner"][0])[0].options == ("branches",)


def test_an_error_keeps_its_type_code_and_options_when_it_gains_a_subject():
    error = BenchError("Give ", Option("tone", 3), ".", code="example").about("a.csv: ")
    assert (type(error), error.code, str(error)) == (BenchError, "example", "a.csv: Give `tone=3`.")
    assert TiadcError("It failed. ", error).diagnostic.spelled(as_flag) == "It failed. a.csv: Give --tone 3."
    assert TiadcError("From another package's driver.").code == "unclassified"


def test_notes_stay_out_of_the_warnings():
    capture = Capture([1, 2], warnings=(Diagnostic.note("done", "Done."), "Plain text.", ADVICE))
    assert [each.code for each in capture.warnings] == ["unclassified", "example"]
    assert [each.code for each in capture.notes] == ["done"]


def test_a_calibration_file_keeps_codes_and_version_1_text_gets_the_generic_one():
    content = replace(Calibration.from_delays([0, 1.1]), warnings=(ADVICE,)).to_dict()
    assert Calibration.from_dict(content).warnings[0].to_dict() == ADVICE.to_dict()
    older = {key: value for key, value in content.items() if key not in ("notes", "diagnostics")}
    (loaded,) = Calibration.from_dict(older | {"format_version": 1}).warnings
    assert (loaded, loaded.code, loaded.severity) == (ADVICE, "unclassified", "warning")


def test_damaged_diagnostics_are_refused():
    content = Calibration.from_delays([0, 1.1]).to_dict() | {"diagnostics": [{"code": 3}]}
    with pytest.raises(TiadcError) as caught:
        Calibration.from_dict(content)
    assert caught.value.code == "calibration_damaged"
