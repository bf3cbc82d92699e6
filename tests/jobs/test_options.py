import dataclasses
import json
import shlex

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tiadc
from support.diagnostics import codes, raises
from tiadc import _jobs, _options
from tiadc._core import Diagnostic, Option
from tiadc._options import AnalyzeOptions, CalibrateOptions, CorrectOptions, SimulateOptions, declared
from tiadc_api._cli.flags import as_flag
from tiadc_simulator import Converter, Tone

CLASSES = [AnalyzeOptions, _options.CalibrateAndVerifyOptions, CorrectOptions, SimulateOptions]
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text("0123456789.:,-e fsGHzauto", max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("23x", max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def capture():
    return Converter.random(4).capture(Tone(0.3719, 0.9), 4096)


@pytest.mark.parametrize(
    ("options", "name", "value", "usual"),
    [
        (CalibrateOptions, "branches", np.int16(4), 4),
        (CalibrateOptions, "tone", [], ()),
        (CalibrateOptions, "tone", np.array([0.25, 0.5], np.float32), (0.25, 0.5)),
        (CalibrateOptions, "tone", [None, "1GHz"], (None, 1e9)),
        (CalibrateOptions, "band", np.array([0, 0.4]), ((0, 0.4),)),
        (CalibrateOptions, "blind", np.True_, True),
        (CalibrateOptions, "blind", 0, False),
        (CalibrateOptions, "dead_branches", {np.int64(1)}, (1,)),
        (CalibrateOptions, "dead_branches", range(2), (0, 1)),
        (AnalyzeOptions, "full_scale", 4096, 4096),
        (AnalyzeOptions, "full_scale", np.array([-2048, 2047], np.int16), 4095),
        (AnalyzeOptions, "full_scale", "-1:1", 2),
        (CorrectOptions, "first_branch", "AUTO", "auto"),
        (SimulateOptions, "harmonics", ["2:-80", "3:-70"], {2: -80, 3: -70}),
        (SimulateOptions, "harmonics", {"3": -70}, {3: -70}),
    ],
)
def test_values_take_their_usual_form(options, name, value, usual):
    assert getattr(options(**{name: value}), name) == usual


@pytest.mark.parametrize("options", CLASSES)
@given(value=ANYTHING)
def test_any_value_is_refused_by_name_or_reads_the_same_again(options, value):
    for each in declared(options):
        try:
            outcome = options(**{each.name: value})
        except tiadc.TiadcError as error:
            outcome = error.diagnostic
        if isinstance(outcome, Diagnostic):
            assert each.name in outcome.options
        else:
            assert dataclasses.replace(outcome) == outcome


def test_an_unknown_keyword_is_a_type_error(capture):
    calibration = tiadc.calibrate(captures=capture, branches=4)
    for function in (tiadc.calibrate, tiadc.analyze, calibration.correct, calibration.check):
        with pytest.raises(TypeError, match="brunches"):
            function(capture, brunches=4)


@pytest.mark.parametrize(
    "given", [{"track": True, "upsample": 2}, {"track": True, "dead_branches": 1}, {"centre": 0}]
)
def test_options_that_conflict_are_named(given):
    with raises("options_conflict") as caught:
        CorrectOptions(**given)
    assert set(given) <= set(caught.value.diagnostic.options)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (Option("branches", 8), ["--branches", "8"]),
        (Option("blind", True), ["--blind"]),
        (Option("real", False), ["--complex"]),
        (Option("dead_branches", [1, 2]), ["--dead-branches", "1,2"]),
        (Option("tone", 1859500001.5), ["--tone", "1859500001.5"]),
        (Option("tone", "0.37 fs"), ["--tone", "0.37 fs"]),
        (Option("band", [[0, 0.1], [0.2, 0.3]]), ["--band", "0:0.1,0.2:0.3"]),
        (Option("harmonics", {3: -70.0}), ["--harmonics", "3:-70"]),
    ],
)
def test_an_option_is_spelled_for_a_shell(option, words):
    assert shlex.split(as_flag(option)) == words


def test_each_job_passes_on_what_reading_found(capture, tmp_path):
    read = Diagnostic.warning("first", "One."), Diagnostic.note("second", "Two.")
    marked, options = dataclasses.replace(capture, warnings=read), _options.CalibrateAndVerifyOptions(4)
    fitted = _jobs.calibrate_captures([capture], options)
    for result in (
        _jobs.calibrate_captures([marked], options).verify(),
        fitted.verify(marked),
        _jobs.analyze_capture(marked, AnalyzeOptions(4)),
        _jobs.check_capture(fitted.calibration, marked, _options.CheckOptions()),
        _jobs.correct_to_file(fitted.calibration, marked, tmp_path / "out.npy", CorrectOptions()),
    ):
        stored = json.loads(json.dumps(result.to_dict()))
        assert (codes(stored), stored["warnings"], stored["notes"]) == (
            ["first", "second"],
            ["One."],
            ["Two."],
        )


def test_a_result_that_is_probably_wrong_raises_a_warning_where_it_is_made_and_used(capture, tmp_path):
    other = Converter.random(4, seed=9).capture(Tone(0.3719, 0.9), 4096)
    with pytest.warns(tiadc.TiadcWarning) as raised:
        calibration = tiadc.calibrate([capture, other], 4)
    assert "capture_does_not_fit" in {each.message.code for each in raised} & set(codes(calibration))
    with pytest.warns(tiadc.TiadcWarning) as again:
        calibration.correct(capture)
    assert (again[0].message.code, again[0].filename) == (raised[0].message.code, raised[0].filename)
    assert raised[0].filename == __file__
    done = _jobs.correct_to_file(calibration, capture, tmp_path / "out.npy", CorrectOptions())
    assert raised[0].message.diagnostic in done.warnings


def test_a_subclass_of_calibration_stays_itself():
    class Own(tiadc.Calibration):
        pass

    made = Own.from_delays([0, 1.1])
    assert {type(each) for each in (made, Own.from_dict(made.to_dict()), dataclasses.replace(made))} == {Own}
