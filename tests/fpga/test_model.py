import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st

from support.diagnostics import raises
from tiadc.fpga import IntegerFilter, Layout


@st.composite
def filters(draw):
    layout = Layout(
        branches=draw(st.integers(1, 5)),
        taps=draw(st.sampled_from([1, 3, 9])),
        data_bits=draw(st.integers(2, 20)),
        coefficient_bits=draw(st.integers(2, 32)),
        output_bits=draw(st.integers(2, 32)),
        offset_binary=draw(st.booleans()),
    )
    random = np.random.default_rng(draw(st.integers(0, 99)))
    return IntegerFilter.from_words(
        layout, random.integers(2**layout.coefficient_bits, size=layout.word_count)
    )


def by_the_manual(model, codes, first_branch):
    layout = model.layout
    signed = dict(enumerate(code - layout.offset_binary * 2 ** (layout.data_bits - 1) for code in codes))
    half = 2 ** (layout.output_bits - 1)
    for n in range(len(codes)):
        phase = (n + first_branch) % layout.branches
        taps = enumerate(model.coefficients[phase].tolist())
        total = int(model.biases[phase]) + sum(
            tap * signed.get(n + layout.taps // 2 - j, 0) for j, tap in taps
        )
        steps = total * Fraction(2) ** (layout.output_fraction_bits - layout.coefficient_fraction_bits)
        yield min(max(math.floor(steps + Fraction(1, 2)), -half), half - 1) + layout.offset_binary * half


@given(filters(), st.data())
def test_the_model_is_the_stated_arithmetic(model, data):
    codes = data.draw(st.lists(st.integers(*model.layout.input_range), max_size=30))
    first = data.draw(st.integers(0, model.layout.branches - 1))
    assert model.apply(codes, first_branch=first).tolist() == list(by_the_manual(model, codes, first))


@given(filters())
def test_words_lead_back_to_the_same_filter(model):
    again = IntegerFilter.from_words(model.layout, model.words())
    assert np.array_equal(again.coefficients, model.coefficients)
    assert np.array_equal(again.biases, model.biases)


def test_the_memory_map():
    model = IntegerFilter(Layout(branches=2, taps=1), [[-3], [65536]], [-1, (5 << 18) + 7])
    assert model.words() == [0x3FFFD, 0x10000, 0x3FFFF, 0x3FFFF, 7, 5]


def test_the_largest_sum_does_not_overflow():
    layout = Layout(branches=1, taps=513, data_bits=20, coefficient_bits=32)
    model = IntegerFilter(layout, np.full((1, 513), -(2**31)), [2**51 - 1])
    assert model.apply(np.full(513, -(2**19)))[256] == layout.output_range[1]


@pytest.mark.parametrize(
    "codes", [[2048], [-2049], [0.5], [float("nan")], [float("inf")], np.uint64([2**63])]
)
def test_samples_that_the_port_cannot_carry_are_refused(codes):
    with raises("layout_differs"):
        IntegerFilter(Layout(branches=1, taps=1), [[1]], [0]).apply(codes)


@pytest.mark.parametrize("words", [[0, 0], [2**18, 0, 0], [2**70, 0, 0], [[0], [0, 0]], "abc"])
def test_words_that_the_memory_cannot_hold_are_refused(words):
    with raises("layout_differs"):
        IntegerFilter.from_words(Layout(branches=1, taps=1), words)
