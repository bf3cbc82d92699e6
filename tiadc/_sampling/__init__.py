"""The theory of periodic nonuniform sampling: spectral cells, noise gain and feasibility."""

from tiadc._sampling._arrangements import find_delays as find_delays, find_patterns as find_patterns
from tiadc._sampling._cells import (
    PLAUSIBLE as PLAUSIBLE,
    Cell as Cell,
    aliasing_bounds as aliasing_bounds,
    cell_noise_gain as cell_noise_gain,
    coset_cells as coset_cells,
    guarded_cells as guarded_cells,
    inverse_power as inverse_power,
    is_separable as is_separable,
    measure as measure,
    mirrored as mirrored,
    mixing_matrix as mixing_matrix,
    overlap as overlap,
    read_support as read_support,
    scaled as scaled,
    spectral_cells as spectral_cells,
    support_in_cycles as support_in_cycles,
)
from tiadc._sampling._feasibility import check_model as check_model, check_sampling as check_sampling
from tiadc._sampling._noise_gain import (
    COSTLY as COSTLY,
    SINGULAR as SINGULAR,
    as_delays as as_delays,
    noise_gain as noise_gain,
    workable_band as workable_band,
)
from tiadc._sampling._prediction import (
    edge_spur_dbc as edge_spur_dbc,
    image_power as image_power,
    offset_power as offset_power,
    worst_image_dbc as worst_image_dbc,
    worst_spur_dbc as worst_spur_dbc,
)
from tiadc._sampling._rates import nyquist_rate as nyquist_rate, workable_rate as workable_rate
