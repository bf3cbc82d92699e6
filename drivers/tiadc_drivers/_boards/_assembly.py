"""From a bench file's `[board]` to its driver and its trims. Nothing is connected yet."""

from tiadc.bench import BenchFile, BoardTable, Trimmable, TrimSet
from tiadc_drivers._boards._access import Access, Bridge
from tiadc_drivers._boards._dump import DumpBoard
from tiadc_drivers._boards._iio import IioBoard
from tiadc_drivers._boards._katcp import KatcpBoard
from tiadc_drivers._boards._link import Link
from tiadc_drivers._boards._tcp import TcpLink
from tiadc_drivers._boards._text import TextAccess
from tiadc_drivers._boards._trims import RegisterTrims
from tiadc_drivers._boards._uartbone import UartBoneBoard

Board = UartBoneBoard | DumpBoard | KatcpBoard | IioBoard
# UARTBone's longest burst is 255 words. A number of a text dump takes about this many bytes at most.
_LONGEST_BURST, _BYTES_PER_NUMBER = 1020, 8


def board_of(bench: BenchFile, notes: list[str]) -> Board:
    """Return the board's driver, which adds to `notes` whatever it has to recover from."""
    board = bench.board
    assert board is not None
    if board.endpoint:
        connection = TcpLink(*board.endpoint, timeout=board.timeout, notes=notes)
        return KatcpBoard(board, connection) if board.katcp else IioBoard(board, connection)
    longest = _BYTES_PER_NUMBER * board.depth if board.dump else _LONGEST_BURST
    link = Link(
        board.port, baud=board.baud, timeout=board.timeout, notes=notes, longest_reply=longest, dtr=board.dtr
    )
    if board.dump:
        return DumpBoard(board, link)
    layout = bench.corrector_layout
    return UartBoneBoard(board, link, layout.output_bits if layout else None)


def board_trims(board: BoardTable, trims: TrimSet, access: Access) -> Trimmable:
    """Return the trims that are reached through the board."""
    if isinstance(access, TextAccess) and not trims.tables[0].registers:
        return access.plain_trims(trims)
    if board.bridge:
        access = Bridge(board.bridge, access, trims.profile.write_flag if trims.profile else 0)
    return RegisterTrims(trims, access, can_read=board.can_read)
