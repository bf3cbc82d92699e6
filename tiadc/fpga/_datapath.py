"""The two structures as pipelines. Each follows its integer model step for step."""

from collections.abc import Mapping, Sequence

from tiadc.fpga._cascade import COARSE_BITS, FINE_BITS, Cascade, signed_digits
from tiadc.fpga._layout import Layout
from tiadc.fpga._pipeline import Pipeline, Stored, Value, half


def datapath(layout: Layout) -> Pipeline:
    """Return the stages from `lanes[n].code` to `result`, which is in the last of them."""
    pipeline = Pipeline(layout)
    codes = Value("lanes[n].code", layout.data_bits, 1 << layout.data_bits - 1)
    weights = [Stored(term, layout._terms, layout.coefficient_bits) for term in range(layout._terms)]
    bias = Stored(layout.branches * layout._terms, layout._bias_words, layout._bias_bits, layout._bias_words)
    if layout.cascade:
        total = _cascade(pipeline, layout, layout.cascade, codes, weights, bias)
    else:
        reach = layout.taps // 2
        samples = pipeline.window("The samples", {"x": (codes, reach)})["x"]
        products = [(weight, samples[reach - tap]) for tap, weight in enumerate(weights)]
        total = pipeline.weighted_sum("The filter", products, [bias], layout._shift)
    _saturate(pipeline, total, layout.output_bits)
    return pipeline


def _cascade(
    pipeline: Pipeline, layout: Layout, cascade: Cascade, codes: Value, stored: Sequence[Stored], bias: Stored
) -> Value:
    weights, point = iter(stored), layout.coefficient_fraction_bits
    x = pipeline.register("The samples", {"x": (codes.bits, codes.largest, codes.text())})["x"]
    u = pipeline.weighted_sum("u", [(next(weights), x)], [x.times(shift=point), bias], point - FINE_BITS)
    pipeline.carried["u"] = u

    def coarse() -> Value:
        return pipeline.carried["u"].cut(FINE_BITS - COARSE_BITS)

    v = coarse()
    if cascade.first_differentiator:
        slope = _differentiate(
            pipeline, "D1 u", v, cascade.first_differentiator, cascade.constant_fraction_bits
        )
        v = pipeline.weighted_sum("v", [(next(weights), slope)], [coarse().times(shift=point)], point)
    w = _differentiate(pipeline, "w = D v", v, cascade.differentiator, cascade.constant_fraction_bits)
    counts = {"coarse": (coarse(), cascade.curvature_terms), "slope": (w, cascade.slope_curvature_terms)}
    pipeline.carried["w"] = w
    curvatures = _curvatures(pipeline, cascade, {name: each for name, each in counts.items() if each[1]})
    products = list(zip(weights, [pipeline.carried.pop("w"), *curvatures], strict=True))
    direct = pipeline.carried.pop("u").times(shift=point + COARSE_BITS - FINE_BITS)
    return pipeline.weighted_sum("y", products, [direct], layout._shift)


def _curvatures(
    pipeline: Pipeline, cascade: Cascade, signals: Mapping[str, tuple[Value, int]]
) -> list[Value]:
    """Return the second differences of each signal, as many as its count."""
    if not signals:
        return []
    reaches = {name: (signal, count + cascade.curvature_tail) for name, (signal, count) in signals.items()}
    windows, terms, points = pipeline.window("The neighbours in u and w", reaches), {}, []
    for name, (_, count) in signals.items():
        near = windows[name]
        for index, weights in enumerate(cascade._curvatures(count), 1):
            points.append(len(weights) - 1)
            terms[f"{name}{index}"] = half(points[-1]) + [
                sample.times(*digit)
                for step, weight in weights.items()
                for digit in signed_digits(weight)
                for sample in (near[step], near[-step], near[0].times(-1, 1))
            ]
    sums = pipeline.add("The second differences", terms).values()
    return [pipeline.discard(each, point) for each, point in zip(sums, points, strict=True)]


def _differentiate(
    pipeline: Pipeline, title: str, signal: Value, constants: Sequence[int], point: int
) -> Value:
    """Subtract the samples that share a constant, and then add one shifted copy for each of its signed digits."""
    near = pipeline.window(f"{title}: the neighbours", {"z": (signal, len(constants))})["z"]
    steps = {f"step{step}": (step, each) for step, each in enumerate(constants, 1) if each}
    pairs = {name: [near[step], near[-step].times(-1)] for name, (step, _) in steps.items()}
    differences = pipeline.add(f"{title}: the differences", pairs)
    terms = [
        differences[name].times(*digit) for name, (_, each) in steps.items() for digit in signed_digits(each)
    ]
    total = pipeline.add(f"{title}: the constants, as shifts and adds", {"sum": [*terms, *half(point)]})[
        "sum"
    ]
    return pipeline.discard(total, point)


def _saturate(pipeline: Pipeline, total: Value, bits: int) -> None:
    """A value fits if its top bits are all alike, so no comparator's carry chain is needed."""
    if total.bits + total.shift <= bits:
        text = total.text(bits, total.shift)
    else:
        top, edge = total.low + total.bits - 1, total.low + bits - total.shift - 1
        sign, spare = f"{total.name}[{top}]", f"{total.name}[{top}:{edge}]"
        fitting = f"{total.name}[{edge}:{total.low}]"
        fitting = f"{{{fitting}, {total.shift}'b0}}" if total.shift else fitting
        text = f"&{spare} || ~|{spare} ? {fitting} : {{{sign}, {{{bits - 1}{{~{sign}}}}}}}"
    pipeline.register("Saturation", {"result": (bits, 1 << bits - 1, text)})
