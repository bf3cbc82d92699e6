import io
from contextlib import closing, suppress

import pytest
from hypothesis import given, strategies as st

from tiadc import BenchError
from tiadc_drivers import Session
from tiadc_drivers._blocks import read_block
from tiadc_drivers._recovery import FramingError
from tiadc_simulator import Converter
from tiadc_simulator._rig import Rig
from tiadc_simulator._scpi import ScpiDevice, on
from tiadc_simulator._serving import SocketServer

HEADERS = ["#9{:09d}", "#4{:04d}", "#A{:010d}", "#({})", "#0", "C1:WF DAT1,#9{:09d}", "\n#9{:09d}"]


@given(st.binary(max_size=300), st.sampled_from(HEADERS))
def test_every_form_of_header(payload, header):
    stream = io.BytesIO(header.format(len(payload)).encode() + payload + b"\n")
    assert read_block(stream.read, 300, len(payload)) == payload
    assert stream.read() == b"\n"


@given(st.binary(max_size=20).map(lambda data: b"#" + data) | st.binary(max_size=200))
def test_noise_is_a_framing_error_or_within_bounds(data):
    with suppress(FramingError):
        assert len(read_block(io.BytesIO(data).read, 8)) <= 8


def test_a_huge_claim_is_refused_before_reading():
    with pytest.raises(FramingError, match="at most 100 bytes"):
        read_block(io.BytesIO(b"#9999999999").read, 100)


class Canned(ScpiDevice):
    identity = "a,b,c,d"

    @on(r"DATA\?")
    def data(self):
        return self.reply_bytes


@pytest.fixture(scope="module")
def canned():
    device = Canned(Rig(Converter(), any_first_branch=False))
    with (
        closing(SocketServer(device)) as server,
        closing(Session(f"TCPIP::127.0.0.1::{server.port}::SOCKET")) as session,
    ):
        yield device, session


@pytest.mark.parametrize("ending", [b"", b"\n", b"\n\n", b"\r\n"])
def test_any_terminator_leaves_the_next_reply_in_step(canned, ending):
    device, session = canned
    device.reply_bytes = b"#15\n#\n\na" + ending
    assert session.block("DATA?", most=5) == b"\n#\n\na"
    assert session.query("*IDN?") == "a,b,c,d"


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (b"#15abcd\n", "cut short"),
        (b"#13abcd\n", "more data"),
        (b"#13abc1\n", "more data"),
        (b"ERROR\n", "in place of"),
    ],
)
def test_a_block_of_the_wrong_length_is_refused(canned, reply, problem):
    device, session = canned
    device.reply_bytes = reply
    with pytest.raises(BenchError, match=problem):
        session.block("DATA?", most=5)
    assert session.query("*IDN?") == "a,b,c,d"
