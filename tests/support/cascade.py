"""The cascade as docs/fpga.md defines it, one sample at a time in exact fractions."""

import math
from fractions import Fraction
from functools import cache


def cascade_outputs(model_at, codes):
    """`model_at(n)` gives the coefficients of sample n."""
    layout = model_at(0).layout
    shape, scale = layout.cascade, 2**layout.coefficient_fraction_bits
    middle, limit = layout.offset_binary * 2 ** (layout.data_bits - 1), 2 ** (layout.output_bits - 1)

    def weights(n):
        return [Fraction(int(each), scale) for each in model_at(n).coefficients[n % layout.branches]]

    def nearest(value, bits):
        step = Fraction(2) ** -bits
        return math.floor(value / step + Fraction(1, 2)) * step

    def signal(function):
        return cache(lambda n: function(n) if n >= 0 else 0)

    def derivative(z, constants, n):
        total = sum(d * (z(n + i) - z(n - i)) for i, d in enumerate(constants, 1))
        return nearest(Fraction(total) / 2**shape.constant_fraction_bits, 1)

    @signal
    def u(n):
        x = int(codes[n]) - middle if n < len(codes) else 0
        return nearest(
            x + weights(n)[0] * x + Fraction(int(model_at(n).biases[n % layout.branches]), scale), 4
        )

    coarse = signal(lambda n: Fraction(math.floor(2 * u(n)), 2))
    v = signal(
        lambda n: nearest(coarse(n) + weights(n)[1] * derivative(coarse, shape.first_differentiator, n), 1)
    )
    w = signal(lambda n: derivative(v, shape.differentiator, n))
    for n in range(len(codes)):
        terms = [w(n)]
        for z, count in ((coarse, shape.curvature_terms), (w, shape.slope_curvature_terms)):
            second = [z(n + i) + z(n - i) - 2 * z(n) for i in range(1, count + shape.curvature_tail + 1)]
            last = sum(Fraction(-1, 2) ** k * each for k, each in enumerate(second[count - 1 :]))
            terms += [*second[: count - 1], nearest(last, 1)] if count else []
        y = u(n) + sum(a * b for a, b in zip(weights(n)[-len(terms) :], terms, strict=True))
        steps = int(nearest(y, layout.output_fraction_bits) * Fraction(2) ** layout.output_fraction_bits)
        yield min(max(steps, -limit), limit - 1) + layout.offset_binary * limit
