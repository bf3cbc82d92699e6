"""FPGA boards on a serial link."""
