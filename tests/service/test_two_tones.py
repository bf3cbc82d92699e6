"""How two tones are judged, and what the report shows of distortion and `fit`."""

import pytest

import tiadc
from tiadc.bench import LimitsTable
from tiadc.report import mismatches, render_report
from tiadc_api._service.routes.calibrations import _judged
from tiadc_simulator import Converter, Multitone, Tone


@pytest.fixture(scope="module")
def distorted():
    model = Converter.random(harmonics={3: -60})
    pairs = [(0.21137, 0.24311), (0.19137, 0.22871)]
    fitted, fresh = (model.capture(Multitone([Tone(f, 0.44) for f in pair]), 4096) for pair in pairs)
    calibration = tiadc.calibrate(fitted, 4, distortion=True)
    return calibration, tiadc.assess(calibration, fresh)


def test_a_verification_capture_is_held_to_the_limits_on_imd_and_offsets(distorted):
    limits = LimitsTable(imd3_dbc=-80, imd2_dbc=-140, offset_spur_dbfs=-80)
    verdicts = {each.name: each.verdict for each in _judged(distorted[1], limits, 4)[1] if each.verdict}
    assert verdicts == {"imd3_dbc": "pass", "imd2_dbc": "fail", "offset_spur_dbfs": "pass"}


def test_the_report_has_the_curves_and_both_tones(distorted):
    page = render_report(*distorted)
    assert "Distortion curves" in page
    assert "0.19137 fs and 0.22871 fs" in page
    assert f"{distorted[1].after.imd3_dbc:.1f} dBc" in page


def test_a_kind_that_was_not_fitted_shows_no_number():
    calibration = tiadc.calibrate(Converter.random().capture(Tone(0.2113), 4096), 4, fit=["gain"])
    assert [cell == "not fitted" for cell in mismatches(calibration).rows[0][1:]] == [True, False, True]
