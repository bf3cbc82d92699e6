"""National Instruments' TDMS."""

from functools import partial
from pathlib import Path

import numpy as np
from nptdms import TdmsFile

from tiadc._core import Samples, TiadcError
from tiadc.formats._arrays import Variable, channels_of_variables
from tiadc.formats._contents import Contents, parsing, truncated
from tiadc.formats._options import ReadOptions


def read_tdms(path: Path, options: ReadOptions) -> Contents:
    """Read each channel of each group, scaled as the file says."""

    def load(group: str, name: str) -> Samples:
        with parsing("TDMS"), path.open("rb") as file, TdmsFile.open(file) as tdms:
            return np.asarray(tdms[group][name][:])

    variables = []
    with parsing("TDMS"), path.open("rb") as file, TdmsFile.open(file) as tdms:
        if tdms.file_status.incomplete_final_segment:
            raise TiadcError("The file is truncated: its last segment is incomplete. Save or copy it again.")
        for group in tdms.groups():
            for channel in group.channels():
                if len(channel) > path.stat().st_size:
                    raise truncated(len(channel), path.stat().st_size, "bytes or more")
                facts = {**tdms.properties, **group.properties, **channel.properties}
                name, shape = f"{group.name}/{channel.name}", (len(channel),)
                variables.append(
                    Variable(name, shape, channel.dtype, partial(load, group.name, channel.name), facts)
                )
    return Contents("TDMS", channels_of_variables(variables, options))
