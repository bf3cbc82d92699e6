"""What synthesis fixes: the sizes, the binary points and the coding."""

from dataclasses import dataclass

from tiadc._core import (
    MOST_BRANCHES,
    MOST_DATA_BITS,
    MOST_FPGA_TAPS,
    MOST_WORD_BITS,
    Option,
    TiadcError,
    require_taps,
    require_whole,
)

USUAL_DATA_BITS = 12
USUAL_COEFFICIENT_BITS = 18
_MOST_MULTIPLIERS = MOST_BRANCHES * 65  # So that any branch count can have the 65 taps that 0.45·fs takes.
_EXTRA_OUTPUT_BITS = 4  # Rounding the output then adds 1/256 of the converter's own quantisation noise.


@dataclass(frozen=True, init=False)
class Layout:
    """The shape of a filter in hardware. Any coefficients for the same layout can be loaded at run time.

    Attributes:
        branches: K, which is also the number of samples a clock.
        taps: L, for each output phase.
        data_bits: The width of a converter's code.
        coefficient_bits: The width of a coefficient, and of a memory word.
        coefficient_fraction_bits: How many of those lie below the point. By default all but two.
        output_bits: By default four more than the data.
        output_fraction_bits: How many of those lie below one code. By default the output spans the input's range.
        offset_binary: Whether input and output are unsigned, with zero at half range, or two's complement.
    """

    branches: int
    taps: int
    data_bits: int
    coefficient_bits: int
    coefficient_fraction_bits: int
    output_bits: int
    output_fraction_bits: int
    offset_binary: bool

    def __init__(
        self,
        *,
        branches: int,
        taps: int,
        data_bits: int = USUAL_DATA_BITS,
        coefficient_bits: int = USUAL_COEFFICIENT_BITS,
        coefficient_fraction_bits: int | None = None,
        output_bits: int | None = None,
        output_fraction_bits: int | None = None,
        offset_binary: bool = False,
    ) -> None:
        def keep(name: str, value: int | None, lowest: int, highest: int, default: int | None = None) -> int:
            checked = require_whole(default if value is None else value, Option(name), lowest, highest)
            object.__setattr__(self, name, checked)
            return checked

        count = keep("branches", branches, 1, MOST_BRANCHES)
        object.__setattr__(self, "taps", require_taps(taps, most_taps(count)))
        data = keep("data_bits", data_bits, 2, MOST_DATA_BITS)
        width = keep("coefficient_bits", coefficient_bits, 2, MOST_WORD_BITS)
        fraction = keep("coefficient_fraction_bits", coefficient_fraction_bits, 0, width - 1, width - 2)
        output = keep("output_bits", output_bits, 2, MOST_WORD_BITS, data + _EXTRA_OUTPUT_BITS)
        finest = min(output - data, fraction)
        keep("output_fraction_bits", output_fraction_bits, 2 - data, finest, finest)
        if not isinstance(offset_binary, bool):
            raise TiadcError(Option("offset_binary"), " must be true or false.", code="invalid_option")
        object.__setattr__(self, "offset_binary", offset_binary)

    @property
    def multipliers(self) -> int:
        """How many products of data by coefficient are made each clock."""
        return self.branches * self.taps

    @property
    def word_count(self) -> int:
        """The depth of the coefficient memory: the taps, then the biases."""
        return self.multipliers + self.branches * self._bias_words

    @property
    def latency_clocks(self) -> int:
        """How many clocks after a frame is on the input its corrected frame is on the output."""
        return self._frames_ahead + self._adder_levels + 3

    @property
    def input_range(self) -> tuple[int, int]:
        """The lowest and highest input code."""
        return self._range(self.data_bits)

    @property
    def output_range(self) -> tuple[int, int]:
        """The values at which the output saturates."""
        return self._range(self.output_bits)

    @property
    def _shift(self) -> int:
        return self.coefficient_fraction_bits - self.output_fraction_bits

    @property
    def _bias_bits(self) -> int:
        return self.data_bits + self.coefficient_bits

    @property
    def _bias_words(self) -> int:
        return -(-self._bias_bits // self.coefficient_bits)

    @property
    def _frames_ahead(self) -> int:
        return -(-(self.taps // 2) // self.branches)

    @property
    def _adder_levels(self) -> int:
        """The depth of a tree over the products and the bias."""
        return self.taps.bit_length()

    def _zero(self, bits: int) -> int:
        return 1 << bits - 1 if self.offset_binary else 0

    def _range(self, bits: int) -> tuple[int, int]:
        return self._zero(bits) - (1 << bits - 1), self._zero(bits) + (1 << bits - 1) - 1


def most_taps(branches: int) -> int:
    """Return the longest filter on offer for this many branches."""
    return (min(MOST_FPGA_TAPS, _MOST_MULTIPLIERS // branches) - 1) | 1
