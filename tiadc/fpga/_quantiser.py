"""One calibration's filter at any length and width, with the spurs that each leaves."""

from functools import cache

import numpy as np

from tiadc._calibration import Calibration
from tiadc._core import Floats, Option, TiadcError, decibels
from tiadc._options import ExportOptions
from tiadc.fpga._codes import Codes
from tiadc.fpga._design import FixedPointDesign
from tiadc.fpga._layout import Layout
from tiadc.fpga._model import IntegerFilter
from tiadc.fpga._rounding import round_taps
from tiadc.fpga._spurs import Images, pattern_spur, rounding_spur
from tiadc.reconstruction import Corrector, problem_of


class TooNarrowError(TiadcError):
    """The coefficient's width cannot hold the filter."""

    default_code = "coefficients_too_narrow"


class Quantiser:
    """Makes designs for one calibration and one input port."""

    def __init__(self, calibration: Calibration, codes: Codes, options: ExportOptions) -> None:
        self.calibration, self.options, self._codes = calibration, options, codes
        self.unquantised_dbc = cache(self._unquantised_dbc)

    def corrector(self, taps: int | None) -> Corrector:
        """Return the floating-point filter."""
        return self.calibration.corrector(taps, dead_branches=self.options.dead_branches)

    def uncorrected_dbc(self) -> float:
        """Return the worst image with no filter at all."""
        problem = problem_of(self.corrector(1))
        return decibels(Images(problem, 1).worst(np.ones((len(problem.gains), 1)))[0] ** 2)

    def layout(self, taps: int, bits: int, fraction_bits: int | None = None) -> Layout:
        """Return the layout, having checked every width."""
        stated = self.options.coefficient_fraction_bits
        return Layout(
            branches=self.calibration.branches,
            taps=taps,
            data_bits=self._codes.bits,
            coefficient_bits=bits,
            coefficient_fraction_bits=fraction_bits if stated is None else stated,
            output_bits=self.options.output_bits,
            output_fraction_bits=self.options.output_fraction_bits,
            offset_binary=self._codes.offset_binary,
        )

    def design(self, taps: int, bits: int) -> FixedPointDesign:
        """Quantise the filter, and measure what it leaves."""
        usual = self.layout(taps, bits)
        corrector, calibration = self.corrector(taps), self.calibration
        problem = problem_of(corrector)
        layout = self.layout(taps, bits, self._fraction_bits(corrector.taps, usual))
        scale = 2.0**layout.coefficient_fraction_bits
        coefficients = round_taps(corrector.taps, layout.coefficient_fraction_bits, problem)
        offsets = np.zeros(layout.branches) if self._codes.offsets is None else self._codes.offsets
        # The biases come from the rounded taps, so that rounding those leaves no offset spur.
        sources = (np.arange(layout.branches)[:, None] + taps // 2 - np.arange(taps)) % layout.branches
        biases = scale * offsets[problem.live].mean() - np.sum(coefficients * offsets[sources], axis=1)
        model = IntegerFilter(layout, coefficients, np.rint(biases).astype(np.int64))
        image, tone_error = Images(problem, taps).worst(coefficients / scale)
        offset_spur = pattern_spur(model.biases - biases) / scale / 2 ** (layout.data_bits - 1)
        return FixedPointDesign(
            name=self.options.name,
            layout=layout,
            coefficients=model.coefficients,
            offsets=self._codes.offsets,
            spur_dbc=decibels((max(image, offset_spur) + rounding_spur(model, problem, offsets)) ** 2),
            image_dbc=decibels(image**2),
            offset_spur_dbc=None if self._codes.offsets is None else decibels(offset_spur**2),
            unquantised_image_dbc=self.unquantised_dbc(taps),
            calibration_spur_dbc=calibration.edge_spur_dbc,
            tone_error_db=decibels(tone_error**2),
            noise_gain=float(np.sum((coefficients / scale) ** 2) / layout.branches),
            bands=calibration.bands,
            sample_rate=calibration.sample_rate,
            dead_branches=tuple(np.flatnonzero(~problem.live).tolist()),
            calibration_created=str(calibration.provenance.get("created", "")) or None,
            warnings=(*calibration.diagnostics, *corrector.diagnostics, *self._codes.warnings),
            _biases=model.biases,
        )

    def _unquantised_dbc(self, taps: int) -> float:
        corrector = self.corrector(taps)
        return decibels(Images(problem_of(corrector), taps).worst(corrector.taps)[0] ** 2)

    def _fraction_bits(self, taps: Floats, usual: Layout) -> int:
        """Return the usual binary point, or a lower one where the taps are large and the caller left it free."""
        bits, wanted = usual.coefficient_bits, usual.coefficient_fraction_bits
        largest = float(abs(taps).max())
        fitting = (each for each in range(wanted, -1, -1) if largest * 2**each <= 2 ** (bits - 1) - 1)
        fraction = next(fitting, -1)
        least = max(self.options.coefficient_fraction_bits or 0, self.options.output_fraction_bits or 0, 0)
        if fraction < least:
            raise TooNarrowError(
                f"The largest tap is {largest:.4g}, which {bits}-bit coefficients with {least} fraction bits "
                "cannot hold. Raise ",
                Option("coefficient_bits"),
                "." if fraction < 0 else f", or build the hardware with {fraction} fraction bits.",
            )
        return fraction
