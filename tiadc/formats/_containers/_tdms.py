"""National Instruments' TDMS."""

from functools import partial
from pathlib import Path

import numpy as np
from nptdms import TdmsFile

from tiadc._core import Samples
from tiadc.formats._arrays import Variable, channels_of_variables
from tiadc.formats._contents import Contents, parsing, truncated
from tiadc.formats._errors import DamagedError
from tiadc.formats._options import ReadOptions


def read_tdms(path: Path, options: ReadOptions) -> Contents:
    """Read each channel of each group, scaled as the file says."""

    def load(group: str, name: str) -> Samples:
        with parsing("TDMS"), path.open("rb") as file, TdmsFile.open(file) as tdms:
            return np.asarray(tdms[group][name][:])

    variables = []
    with parsing("TDMS"), path.open("rb") as file, TdmsFile.open(file) as tdms:
        if tdms.file_status.incomplete_final_segment:
            raise DamagedError("The file is truncated within its last segment. Save or copy it again.")
        for group in tdms.groups():
            for channel in group.channels():
                if len(channel) > path.stat().st_size:
                    raise truncated(len(channel), path.stat().st_size, "bytes or more")
                facts = {**tdms.properties, **group.properties, **channel.properties}
                name, values = f"{group.name}/{channel.name}", partial(load, group.name, channel.name)
                variables.append(Variable(name, (len(channel),), channel.dtype, values, facts))
    return Contents("TDMS", channels_of_variables(variables, options))
