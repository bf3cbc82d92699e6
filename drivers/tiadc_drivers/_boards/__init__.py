"""FPGA boards on a serial link."""

from tiadc_drivers._boards._corrector import BoardCorrector as BoardCorrector
from tiadc_drivers._boards._dump import DumpBoard as DumpBoard
from tiadc_drivers._boards._link import Link as Link
from tiadc_drivers._boards._trims import RegisterTrims as RegisterTrims
from tiadc_drivers._boards._uartbone import UartBoneBoard as UartBoneBoard
