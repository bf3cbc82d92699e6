"""The cascade's spurs are measured on tones that are evaluated at the true instants, through the integer model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tiadc
from support.cascade import cascade_outputs
from support.diagnostics import codes, raises
from tiadc.fpga import Cascade, IntegerFilter, Layout, fixed_point, render
from tiadc_simulator import Converter, Tone

COUNT, MARGIN = 3 * 2**13, 96
PATTERN = np.array([0.9, -1.4, 1.0, -0.5]) / np.std([0.9, -1.4, 1.0, -0.5])
OTHERS = {"gains": [1.01, 0.995, 0.988, 1.007], "offsets": [2.3, -4.1, 0.4, 1.7]}


def worst_spur(design, converter, tones=(0.02, 0.13, 0.26, 0.37, 0.42, 0.44, 0.4499)):
    levels, steps = [], np.arange(1, converter.branches) * COUNT // converter.branches
    for cycles in (int(each * COUNT) - 1 | 1 for each in tones):
        samples = converter.capture(Tone(cycles / COUNT, 0.9), COUNT + 2 * MARGIN).samples
        spectrum = abs(np.fft.fft(design.model.apply(samples)[MARGIN:-MARGIN]))
        levels.append(spectrum[np.append(steps, (cycles + steps) % COUNT)].max() / spectrum[cycles % COUNT])
    return 20 * np.log10(max(levels))


def exact(skews, band=None, **others):
    converter = Converter(branches=len(skews), skews=skews, **others)
    return converter, tiadc.Calibration.from_delays(np.arange(len(skews)) + skews, band, **others)


@pytest.mark.parametrize(("skew", "general", "constant"), [(0.001, 2, 10), (0.005, 2, 15), (0.015, 5, 25)])
def test_few_multipliers_reach_80_dbc(skew, general, constant):
    converter, calibration = exact(skew * PATTERN, **OTHERS)
    design = fixed_point(calibration, structure="cascade", samples_per_clock=16, data_bits=12)
    assert design.layout.multipliers <= 16 * general
    assert design.layout.constant_multipliers <= 16 * constant
    assert design.spur_dbc <= -80
    assert worst_spur(design, converter) == pytest.approx(design.spur_dbc, abs=1.5)
    impulses = design.model.apply(2000 * (np.arange(404) % 101 == 50)) - design.model.apply(np.zeros(404))
    assert design.noise_gain == pytest.approx(np.sum((impulses / 32000) ** 2) / 4, abs=1e-3)
    assert not design.warnings


def test_bandwidth_mismatch_is_corrected():
    converter = Converter(
        branches=4, skews=0.005 * PATTERN, bandwidths=0.8 * (1 + 0.03 * np.roll(PATTERN, 1)), **OTHERS
    )
    calibration = tiadc.calibrate(
        [converter.capture(Tone(each), 2**14) for each in np.linspace(0.0213, 0.4471, 7)], 4
    )
    design = fixed_point(calibration, structure="cascade", target_dbc=-80)
    assert design.layout.multipliers <= 4 * 7
    assert design.layout.constant_multipliers <= 4 * 18
    assert worst_spur(design, converter) < -78.5


def test_second_nyquist_zone():
    converter, calibration = exact(np.array([0.004, -0.001, -0.003]), (0.6, 0.9))
    design = fixed_point(calibration, structure="cascade", target_dbc=-70)
    assert worst_spur(design, converter, (0.601, 0.68, 0.77, 0.899)) < -69.5


def test_built_hardware_takes_another_converter_and_says_when_it_cannot():
    layout = fixed_point(exact(0.003 * PATTERN)[1], structure="cascade").layout
    converter, calibration = exact(0.002 * PATTERN[::-1], **OTHERS)
    design = fixed_point(calibration, layout=layout)
    assert design.layout == layout
    assert worst_spur(design, converter, (0.2, 0.449)) < -80
    assert "filter_error_high" in codes(fixed_point(exact(0.05 * PATTERN)[1], layout=layout))


@pytest.mark.parametrize(
    ("delays", "options", "code"),
    [
        ([0, 0.5, 0.95, 3.55], {"taps": 21, "target_dbc": -80}, "target_out_of_reach"),
        ([0, 1.01, 2, 3], {"dead_branches": [2], "band": (0, 0.3)}, "cascade_unsuitable"),
        (
            [0, 1.01],
            {"data_bits": 8, "output_bits": 8, "target_dbc": -100, "band": (0, 0.2)},
            "target_out_of_reach",
        ),
        (range(33), {}, "cascade_unsuitable"),
    ],
)
def test_what_a_cascade_cannot_do_names_the_filterbank(delays, options, code):
    with raises(code) as refusal:
        fixed_point(tiadc.Calibration.from_delays(list(delays)), structure="cascade", **options)
    assert "structure" in refusal.value.diagnostic.options


def test_a_cascade_has_no_table_of_taps(hardware):
    with raises("options_conflict"):
        render(hardware("basic", 2, 2), "coe")


@settings(max_examples=30)
@given(st.data())
def test_the_model_is_the_stated_arithmetic(data):
    constants = st.lists(st.integers(-15, 15), max_size=3)
    cascade = Cascade(
        differentiator=[*data.draw(constants), 7],
        first_differentiator=data.draw(st.sampled_from([(), (-9,), (0, 5)])),
        constant_fraction_bits=4,
        curvature_terms=data.draw(st.integers(0, 2)),
        curvature_tail=data.draw(st.integers(0, 3)),
        slope_curvature_terms=data.draw(st.integers(0, 2)),
    )
    layout = Layout(
        branches=data.draw(st.integers(1, 4)),
        cascade=cascade,
        data_bits=data.draw(st.sampled_from([2, 8, 20])),
        coefficient_bits=data.draw(st.sampled_from([4, 18, 26])),
        output_bits=data.draw(st.integers(2, 32)),
        offset_binary=data.draw(st.booleans()),
    )
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    model = IntegerFilter.from_words(
        layout, random.integers(2**layout.coefficient_bits, size=layout.word_count)
    )
    samples = data.draw(st.lists(st.integers(*layout.input_range), max_size=16))
    assert model.apply(samples).tolist() == list(cascade_outputs(lambda _: model, samples))
    later = replace(model, coefficients=np.roll(model.coefficients, 1, 0), biases=np.roll(model.biases, 1))
    assert np.array_equal(later.apply(samples, first_branch=1 % layout.branches), model.apply(samples))
