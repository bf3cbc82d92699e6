"""Writes a pipeline of lanes as Verilog: registers, windows on the samples, adder trees and multipliers.

Each stage is one generate loop over the lanes, and has one bit of `valid`. A stage of arithmetic runs on every
clock. A window moves only when a frame arrives, so gaps do not change the result. Each register is as wide as the
largest value that it can hold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tiadc.fpga._layout import Layout


@dataclass(frozen=True)
class Value:
    """A signed number in each lane: the `bits` bits of a register from bit `low`, times sign·2^shift.

    Attributes:
        name: The register, as lane `n` refers to it.
        largest: A bound on the magnitude of those bits' value.
    """

    name: str
    bits: int
    largest: int
    low: int = 0
    shift: int = 0
    sign: int = 1

    def times(self, sign: int = 1, shift: int = 0) -> "Value":
        """Scale by sign·2^shift, which costs no logic."""
        return replace(self, sign=self.sign * sign, shift=self.shift + shift)

    def cut(self, bits: int) -> "Value":
        """Divide by 2^bits, rounding down."""
        lost = max(bits - self.shift, 0)
        kept = min(lost, self.bits - 1)
        largest, shift = (self.largest >> lost) + bool(lost), max(self.shift - bits, 0)
        return replace(self, bits=self.bits - kept, largest=largest, low=self.low + kept, shift=shift)

    def text(self, width: int | None = None, shift: int = 0) -> str:
        """Return the bits, over `shift` zeros, with the sign extended to `width`."""
        top = self.low + self.bits - 1
        parts = [f"{self.name}[{top}:{self.low}]" if self.low else self.name]
        if extension := (width - self.bits - shift if width else 0):
            parts.insert(0, f"{{{extension}{{{self.name}[{top}]}}}}")
        if shift:
            parts.append(f"{shift}'b0")
        return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"


@dataclass(frozen=True)
class Stored:
    """A number of each branch in the coefficient memory. Branch p's words start at first + p·stride."""

    first: int
    stride: int
    bits: int
    words: int = 1


def half(dropped_bits: int) -> list[Value]:
    """Return the term that makes cutting these bits round to nearest, with ties upward."""
    return [Value("ONE", 2, 1, shift=dropped_bits - 1)] if dropped_bits else []


class Pipeline:
    """The stages so far.

    Attributes:
        carried: Signals that pass through each new stage unchanged, and so stay in step with it.
        stages: How many there are.
        blocks: Their Verilog.
        readers: For each stage that reads the memory: its place in `valid`, and what it reads.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._lanes = layout, layout.samples_per_clock
        self.carried: dict[str, Value] = {}
        self.stages = 0
        self.blocks: list[dict[str, Any]] = []
        self.readers: list[tuple[int, list[Stored]]] = []

    def register(self, comment: str, values: Mapping[str, tuple[int, int, str]]) -> dict[str, Value]:
        """Add a stage of arithmetic. Each value is given as its width, its bound and its expression."""
        kept = {name: (each.bits, each.largest, each.text()) for name, each in self.carried.items()}
        registers = {**kept, **values}
        self._add(
            "stage", comment, registers={name: (bits, text) for name, (bits, _, text) in registers.items()}
        )
        made = {
            name: Value(f"stage{self.stages}[n].{name}", bits, largest)
            for name, (bits, largest, _) in registers.items()
        }
        self.carried = {name: replace(made[name], shift=each.shift) for name, each in self.carried.items()}
        return made

    def window(self, comment: str, signals: Mapping[str, tuple[Value, int]]) -> dict[str, dict[int, Value]]:
        """Add a stage that holds each signal's neighbours, as far as its reach. They are keyed by offset in time."""
        every = {**{name: (each, 0) for name, each in self.carried.items()}, **signals}
        ahead = -(-max(reach for _, reach in every.values()) // self._lanes)
        centre = (ahead + 1) * self._lanes - 1  # The age of lane 0's own sample.
        newest = {
            name: replace(each, name=each.name.replace("[n]", "[LANES-1-n]"))
            for name, (each, _) in every.items()
        }
        lines = {
            name: (each.bits, centre + reach + 1, newest[name].text())
            for name, (each, reach) in every.items()
        }
        self._add("window", comment, ahead=ahead, lines=lines)
        taps = {
            name: {
                offset: replace(each, name=f"window{self.stages}_{name}[{centre - offset}-n].sample", low=0)
                for offset in range(-reach, reach + 1)
            }
            for name, (each, reach) in every.items()
        }
        self.carried = {name: taps[name][0] for name in self.carried}
        return taps

    def add(self, comment: str, sums: Mapping[str, Sequence[Value]]) -> dict[str, Value]:
        """Add up each list of terms in a tree, with a stage for each level. Some term of each must be positive."""
        terms = {name: sorted(each, key=lambda term: term.shift) for name, each in sums.items()}
        while any(len(each) > 1 for each in terms.values()):
            pairs = {name: [each[i : i + 2] for i in range(0, len(each), 2)] for name, each in terms.items()}
            named = {f"{name}_{i}": pair for name, each in pairs.items() for i, pair in enumerate(each)}
            made = self._add_pairs(comment, named, {})
            terms = {name: [made[f"{name}_{i}"] for i in range(len(each))] for name, each in pairs.items()}
        return {name: each[0] for name, each in terms.items()}

    def weighted_sum(
        self,
        comment: str,
        products: Sequence[tuple[Stored, Value]],
        addends: Sequence[Stored | Value],
        dropped_bits: int,
    ) -> Value:
        """Multiply, add up and round. The rounding's half joins the first addend, beside the multipliers."""
        weights, signals = self._operands([*(each for pair in products for each in pair), *addends]), {}
        for i, (weight, signal) in enumerate(zip(weights[::2], weights[1::2][: len(products)], strict=False)):
            text = f"$signed({weight.text()}) * $signed({signal.text()})"
            signals[f"product_{i}"] = weight.bits + signal.bits, weight.largest * signal.largest, text
        rest = weights[2 * len(products) :]
        pairs = {f"addend_{i}": [each, *([] if i else half(dropped_bits))] for i, each in enumerate(rest)}
        made = self._add_pairs(f"{comment}: the products", pairs, signals)
        terms = [made[name].times(shift=pair[1].shift) for name, pair in zip(signals, products, strict=True)]
        total = self.add(f"{comment}: the sum", {"sum": [*terms, *(made[name] for name in pairs)]})["sum"]
        return self.discard(total, dropped_bits)

    def discard(self, value: Value, bits: int) -> Value:
        """Cut low bits that nothing else reads, and tell lint tools so."""
        kept = value.cut(bits)
        if kept.low > value.low:
            self.blocks[-1]["unused"].append(f"{value.name.rpartition('.')[2]}[{kept.low - 1}:0]")
        return kept

    def _add_pairs(
        self, comment: str, pairs: Mapping[str, Sequence[Value]], others: Mapping[str, tuple[int, int, str]]
    ) -> dict[str, Value]:
        """Add a stage that sums one or two terms for each name. Their common sign and shift stay outside."""
        values, scales = dict(others), {}
        for name, pair in pairs.items():
            sign, shift = max(each.sign for each in pair), min(each.shift for each in pair)
            largest = sum(each.largest << each.shift - shift for each in pair)
            widest = max(each.bits + each.shift - shift for each in pair)
            bits = max(widest, largest.bit_length() + 1) if len(pair) > 1 else widest
            ordered = sorted(pair, key=lambda each: -each.sign)
            operator = " + " if ordered[0].sign == ordered[-1].sign else " - "
            values[name] = (
                bits,
                largest,
                operator.join(each.text(bits, each.shift - shift) for each in ordered),
            )
            scales[name] = sign, shift
        return {
            name: each.times(*scales.get(name, ())) for name, each in self.register(comment, values).items()
        }

    def _operands(self, operands: Sequence[Stored | Value]) -> list[Value]:
        """Read the memory. Where a lane serves several branches in turn, a stage first selects their numbers."""
        self.readers.append((self.stages, [each for each in operands if isinstance(each, Stored)]))
        turns = self._layout.branches // self._lanes
        names = [f"operand_{i}" for i in range(len(operands))]
        stored = {name: each for name, each in zip(names, operands, strict=True) if isinstance(each, Stored)}
        self.blocks.append({"kind": "read", "index": self.stages, "turns": turns, "stored": stored})
        values = [
            each
            if isinstance(each, Value)
            else Value(f"read{self.stages}[n].{name}", each.bits, 1 << each.bits - 1)
            for name, each in zip(names, operands, strict=True)
        ]
        if turns <= 1:
            return values
        made = self._add_pairs(
            "This turn's coefficients", dict(zip(names, ([each] for each in values), strict=True)), {}
        )
        return [made[name] for name in names]

    def _add(self, kind: str, comment: str, **content: object) -> None:
        self.stages += 1
        self.blocks.append({"kind": kind, "index": self.stages, "comment": comment, "unused": [], **content})
