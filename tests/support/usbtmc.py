"""A USBTMC device in place of the bus, under real PyUSB and pyvisa-py. No real USB is opened."""

import array
import errno
import struct
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest import mock

import usb.backend
import usb.core

_PACKET = 512
_HEADER = struct.Struct("<BBBxIBxxx")
_DEVICE = {"idVendor": 0x1234, "idProduct": 0x5678, "bNumConfigurations": 1, "iSerialNumber": 1}


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Backend(usb.backend.IBackend):
    """One device with a bulk endpoint each way. It keeps a reply until the host has asked for all of it."""

    def __init__(self, instrument):
        self.instrument, self.command, self.reply, self.transfer = instrument, b"", b"", b""

    def enumerate_devices(self):
        return [0]

    def get_device_descriptor(self, device):
        return Descriptor(**_DEVICE)

    def get_configuration_descriptor(self, device, configuration):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternative, configuration):
        if interface or alternative:
            raise IndexError
        return Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, device, index, *_):
        return Descriptor(bEndpointAddress=(0x01, 0x82)[index], bmAttributes=2, wMaxPacketSize=_PACKET)

    def open_device(self, *_):
        return 1

    get_configuration = close_device = claim_interface = release_interface = open_device

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        # Its language and its serial number. Every other request is answered with zeros.
        answer = {0x300: b"\x04\x03\x09\x04", 0x301: b"\x04\x03S\0"}.get(value, bytes(len(data)))
        data[: len(answer)] = array.array("B", answer)
        return len(answer)

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        kind, tag, inverse, size, flags = _HEADER.unpack_from(data)
        if kind == 1:
            self.command += bytes(data[_HEADER.size :][:size])
            if flags & 1:
                command, self.command = self.command.decode().strip(), b""
                self.reply = self.instrument.answer(command) or b""
        elif self.reply:
            piece, self.reply = self.reply[:size], self.reply[size:]
            self.transfer = _HEADER.pack(2, tag, inverse, len(piece), not self.reply) + piece
            self.transfer += bytes(-len(piece) % 4)
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        if not self.transfer:
            raise usb.core.USBTimeoutError("timed out", errno=errno.ETIMEDOUT)
        piece, self.transfer = self.transfer[: len(buffer)], self.transfer[len(buffer) :]
        buffer[: len(piece)] = array.array("B", piece)
        return len(piece)


@contextmanager
def plugged_in(instrument):
    """Yield the VISA address of a simulated SCPI instrument on the mock bus."""
    with mock.patch("usb.core.find", partial(usb.core.find, backend=Backend(instrument))):
        from pyvisa_py import sessions, usb as module

        # pyvisa-py offers USB only if libusb was there when it was imported.
        with mock.patch.dict(sessions.Session._session_classes):
            sessions.Session._session_classes[module.constants.InterfaceType.usb, "INSTR"] = (
                module.USBInstrSession
            )
            yield "USB::0x1234::0x5678::S::INSTR"
