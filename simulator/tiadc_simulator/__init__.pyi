from ._bench import (
    STIMULI as STIMULI,
    SimulatedBench as SimulatedBench,
    typical_converter as typical_converter,
)
from ._bench_file import HEADING as HEADING
from ._captures import simulate_capture as simulate_capture
from ._converter import Converter as Converter
from ._faults import Fault as Fault
from ._signals import (
    Comb as Comb,
    Multitone as Multitone,
    Noise as Noise,
    Signal as Signal,
    Square as Square,
    Tone as Tone,
)
