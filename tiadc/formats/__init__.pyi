from ._chunks import fetch as fetch, read_chunks as read_chunks, stored_array as stored_array
from ._codes import sign_warnings as sign_warnings
from ._options import ReadOptions as ReadOptions
from ._overwriting import require_new_paths as require_new_paths
from ._pairs import other_half as other_half, without_second_halves as without_second_halves
from ._read import (
    at_rate as at_rate,
    captures_of as captures_of,
    list_contents as list_contents,
    naming as naming,
    read as read,
    read_all as read_all,
    read_many as read_many,
    read_one as read_one,
)
from ._select import obvious_channel as obvious_channel, pick_channel as pick_channel
from ._timed import read_timed as read_timed
from ._write import EXTENSIONS as EXTENSIONS, write as write, write_chunks as write_chunks
