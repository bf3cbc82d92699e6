"""FPGA boards on a serial link or a network."""

from tiadc_drivers._boards._access import Register as Register
from tiadc_drivers._boards._assembly import Board as Board, board_of as board_of, board_trims as board_trims
from tiadc_drivers._boards._corrector import BoardCorrector as BoardCorrector
from tiadc_drivers._boards._dump import DumpBoard as DumpBoard
from tiadc_drivers._boards._link import Link as Link
from tiadc_drivers._boards._text import last_number as last_number
from tiadc_drivers._boards._trims import PlainTrims as PlainTrims, RegisterTrims as RegisterTrims
from tiadc_drivers._boards._uartbone import UartBoneBoard as UartBoneBoard
