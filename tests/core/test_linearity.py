import json

import numpy as np
import pytest

import tiadc
from support.diagnostics import codes, raises
from tiadc.report import plot_linearity

CODES = np.arange(-63, 64)


def starts(branch):
    """Where each code of a 7-bit branch begins: a bow, a ripple, and on branch 1 no code 5."""
    levels = CODES - 0.5 + (1 + branch) * 0.5 * (CODES / 64) ** 2 + 0.2 * np.sin(CODES * (1 + branch))
    return np.where((CODES == 6) & (branch == 1), np.roll(levels, 1), levels)


def convert(tone, amplitude, count=2**16, noise=0.0):
    x = amplitude * np.sin(2 * np.pi * tone * np.arange(count) + 1)
    x += np.random.default_rng(0).normal(0, noise, count)
    return np.column_stack([np.searchsorted(starts(k), x[k::2]) - 64 for k in range(2)]).ravel()


@pytest.mark.parametrize(
    ("tone", "amplitude", "noise", "line"),
    [(1001 / 2**16, 66, 0, "end-point"), (0.3719137, 60, 0.05, "best-fit"), (3.3 / 2**16, 70, 0, "best-fit")],
)
def test_inl_and_dnl_are_those_of_the_true_transitions(tone, amplitude, noise, line):
    result = tiadc.linearity(convert(tone, amplitude, noise=noise), 2, line=line)
    for each in result.by_branch:
        edges = np.append(each.codes, each.codes[-1] + 1)
        true = starts(each.branch)[edges + 63]
        pick = slice(None) if line == "best-fit" else [0, -1]
        step, origin = np.polyfit(edges[pick], true[pick], 1)
        assert len(edges) > 110
        assert each.inl == pytest.approx(((true - origin) / step - edges)[:-1], abs=0.05)
        assert each.dnl == pytest.approx(np.diff(true) / step - 1, abs=0.05)
    assert [each.missing_codes for each in result.by_branch] == [(), (5,)]
    assert not result.warnings


def test_volts_and_another_first_branch_give_the_same(tmp_path):
    samples = convert(0.3719137, 66, 2**14)
    plain = tiadc.linearity(samples, 2)
    volts = tiadc.linearity(samples[1:] * 0.0039, 2, first_branch=1)
    assert (volts.code_step, codes(volts)) == (pytest.approx(0.0039), ["codes_scaled"])
    assert volts.by_branch[1].missing_codes == (5,)
    assert volts.worst_inl == pytest.approx(plain.worst_inl, abs=0.05)
    assert json.loads(json.dumps(volts.to_dict(), allow_nan=False))["by_branch"][1]["missing_codes"] == [5]
    plot_linearity(tmp_path / "inl.svg", volts)
    assert "Missing code" in (tmp_path / "inl.svg").read_text()


@pytest.mark.parametrize(("tone", "count"), [(0.3719137, 2048), (0.01, 2**15)])
def test_codes_that_no_sample_met_are_not_called_missing(tone, count):
    result = tiadc.linearity(np.round(2000 * np.sin(2 * np.pi * tone * np.arange(count) + 1)), 1)
    assert not result.by_branch[0].missing_codes
    assert "histogram_sparse" in codes(result)


def test_what_is_not_codes_of_one_sine_is_refused():
    angles = np.arange(4096)
    with raises("not_codes"):
        tiadc.linearity(np.sin(angles), 2)
    with raises("no_tone"):
        tiadc.linearity(np.round(60 * np.sin(angles) + 40 * np.sin(1.3 * angles)), 2)
