"""From a calibration and the caller's options to a fixed-point design."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from tiadc._calibration import Calibration, model_of
from tiadc._core import Diagnostic, Option, TiadcError, decibels, issue_warnings
from tiadc._options import ExportOptions, Kind, option, takes
from tiadc._sampling import COSTLY
from tiadc.fpga._codes import to_codes
from tiadc.fpga._design import FixedPointDesign
from tiadc.fpga._layout import USUAL_COEFFICIENT_BITS, Layout
from tiadc.fpga._quantiser import Quantiser, TooNarrowError
from tiadc.fpga._search import BIT_DB, smallest_design, worthwhile_taps

# Images at the first level limit a good converter; at the second they are those of many an uncorrected one; and
# at the third no converter is usable.
_NOTABLE_DBC, _POOR_DBC, _USELESS_DBC = -70.0, -60.0, -40.0
_LEAST_FRACTION_BITS = 2  # With fewer, rounding the output adds about 1 dB or more to the quantisation noise.
_LAYOUT = Kind(lambda value: Layout(**asdict(value)), "a Layout", {}, "")


@dataclass(frozen=True, kw_only=True)
class _Arguments(ExportOptions):
    """Only Python can pass a layout."""

    layout: Layout | None = option(
        _LAYOUT, "Hardware that is already built. It fixes the taps, widths and coding."
    )


@takes(_Arguments)
def fixed_point(calibration: Calibration, options: _Arguments) -> FixedPointDesign:
    """Quantise a calibration's correction. The widths and their defaults are those of `Layout`.

    Args:
        calibration: The converter's.
        options: …
    """
    if options.layout is not None:
        options = _fixed_by(options.layout, options, calibration.branches)
    codes = to_codes(calibration, model_of(calibration).live(options.dead_branches), options)
    quantiser = Quantiser(calibration, codes, options)
    if options.target_dbc is None:
        bits = options.coefficient_bits or USUAL_COEFFICIENT_BITS
        design = quantiser.design(options.taps or worthwhile_taps(quantiser, bits), bits)
        _require_useful(design, quantiser.uncorrected_dbc())
    else:
        design = smallest_design(quantiser, options.target_dbc, options.taps, options.coefficient_bits)
    warnings = [*design.warnings, *_warnings(design, options.target_dbc)]
    if options.layout is None and calibration.provenance.get("trims"):
        trims = "These coefficients hold only with the trims that the calibration's provenance lists."
        warnings.append(Diagnostic.warning("trims_needed", trims, " Set those in the converter first."))
    # The third level is past the wrapper that `takes` adds.
    issue_warnings((each for each in warnings if each.severity == "severe"), stacklevel=3)
    return replace(design, warnings=tuple(warnings))


def _fixed_by(layout: Layout, options: _Arguments, branches: int) -> _Arguments:
    fixed = asdict(layout)
    if fixed.pop("branches") != branches:
        raise TiadcError(
            f"The hardware has {layout.branches} branches, but the calibration has {branches}. "
            "Use the calibration of this converter.",
            code="branch_count_differs",
        )
    for name in fixed:
        if getattr(options, name) is not None:
            raise TiadcError(
                "A layout fixes ", Option(name), ". Give one, not both.", code="options_conflict"
            )
    return replace(options, **fixed)


def _require_useful(design: FixedPointDesign, uncorrected_dbc: float) -> None:
    """Refuse coefficients so coarse that the correction is rounded away."""
    spoilt = design.image_dbc > design.unquantised_image_dbc + BIT_DB
    if spoilt and design.image_dbc > min(_USELESS_DBC, max(uncorrected_dbc - BIT_DB, _POOR_DBC)):
        cure = "Raise ", Option("coefficient_bits"), ", or let ", Option("target_dbc"), " choose."
        raise TooNarrowError(
            f"{design.layout.coefficient_bits}-bit coefficients cannot hold these taps: rounded, they leave images at "
            f"{design.image_dbc:.0f} dBc, against {uncorrected_dbc:.0f} dBc with no filter. ",
            *cure,
        )


def _warnings(design: FixedPointDesign, target: float | None) -> Iterator[Diagnostic]:
    layout, measured = design.layout, design.calibration_spur_dbc
    if target is not None and measured is not None and measured > target:
        yield Diagnostic.warning(
            "calibration_limits_target",
            f"The filter meets {target:g} dBc, but the calibration's own errors predict {measured:.0f} dBc. "
            "Calibrate on longer captures, or on tones nearer the band's edge.",
        )
    if target is None and design.image_dbc > max(design.unquantised_image_dbc + BIT_DB, _NOTABLE_DBC):
        rise = f"Rounding raises the images from {design.unquantised_image_dbc:.0f} to {design.image_dbc:.0f} dBc."
        yield Diagnostic.warning("coefficients_too_narrow", rise, " Raise ", Option("coefficient_bits"), ".")
    if layout.output_fraction_bits < _LEAST_FRACTION_BITS and layout._shift:
        loss = "So coarse an output adds noise and loses small corrections, most of all on weak signals. "
        cure = "Keep two or more bits below one code, with ", Option("output_bits"), "."
        yield Diagnostic.warning("output_too_narrow", loss, *cure)
    if design.noise_gain > COSTLY:
        gain = (
            f"The filter raises noise by {decibels(design.noise_gain):.1f} dB, and signals outside the band "
        )
        cure = "can saturate it. For headroom, lower ", Option("output_fraction_bits"), "."
        yield Diagnostic.warning("output_may_saturate", gain, *cure)
