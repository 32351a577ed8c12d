"""The C codec against the Python one, which stands on the cobs package and zlib."""

import struct
import subprocess
import zlib
from pathlib import Path

import cffi
import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from packtherm.protocol.frames import VERSION, Frame, Parser, encode, wire_bytes
from packtherm.resources import resource

CAPACITY = 1200
BAD = -2
stable = settings(derandomize=True, deadline=None, max_examples=300, database=None)

# Runs without a zero near COBS's block length of 254 are where codecs differ.
long_runs = st.builds(
    lambda run, tail: b"\x55" * run + tail,
    st.integers(235, 260) | st.integers(490, 515),
    st.binary(max_size=4),
)
frames = st.builds(
    Frame,
    st.integers(0, 255),
    st.integers(0, 2**32 - 1) | st.just(0x01010101),
    st.binary(max_size=300) | long_runs,
)


class CCodec:
    def __init__(self, folder):
        library = folder / "frame.so"
        source = resource("firmware", "fw_frame.c")
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        self.ffi = cffi.FFI()
        self.ffi.cdef(
            "int32_t fw_parse(void *, uint8_t *, uint16_t, uint8_t);"
            "uint16_t fw_encode(uint8_t *, uint16_t, uint8_t *);"
        )
        self.c = self.ffi.dlopen(str(library))

    def encode(self, frame):
        raw = struct.pack("<xBI", frame.type, frame.step) + frame.payload + bytes(4)
        wire = self.ffi.new("uint8_t[]", CAPACITY)
        count = self.c.fw_encode(self.ffi.new("uint8_t[]", raw), len(frame.payload), wire)
        return bytes(wire[0:count])

    def parse(self, data):
        """The sound frames, and the number of others."""
        parser, raw = self.ffi.new("uint64_t[2]"), self.ffi.new("uint8_t[]", CAPACITY)
        found, bad = [], 0
        for byte in data:
            size = self.c.fw_parse(parser, raw, CAPACITY, byte)
            bad += size == BAD
            if size >= 0:
                whole = bytes(raw[0 : 6 + size])
                found.append(Frame(*struct.unpack_from("<xBI", whole), whole[6:]))
        return found, bad


@pytest.fixture(scope="module")
def codec(tmp_path_factory):
    return CCodec(tmp_path_factory.mktemp("codec"))


@stable
@given(frame=frames)
def test_both_codecs_write_the_same_bytes_and_read_them_back(codec, frame):
    wire = encode(frame)
    assert codec.encode(frame) == wire
    assert len(wire) <= wire_bytes(len(frame.payload))
    assert codec.parse(wire) == ([frame], 0)
    assert Parser().feed(wire) == [frame]


@stable
@given(
    pieces=st.lists(frames.map(encode) | st.binary(max_size=40), max_size=5),
    flips=st.lists(st.tuples(st.integers(0, 3000), st.integers(1, 255)), max_size=3),
    chunk=st.integers(1, 100),
)
def test_both_parsers_judge_a_damaged_stream_alike(codec, pieces, flips, chunk):
    stream = bytearray(b"".join(pieces) + b"\0")
    for at, bits in flips:
        stream[at % len(stream)] ^= bits
    parser = Parser()
    chunks = (bytes(stream[at : at + chunk]) for at in range(0, len(stream), chunk))
    found = [frame for piece in chunks for frame in parser.feed(piece)]
    assert codec.parse(stream) == (found, parser.damaged)


def test_a_sound_frame_of_another_version_is_not_used(codec):
    body = struct.pack("<BBI", VERSION + 1, 4, 7) + b"payload"
    wire = cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"
    parser = Parser()
    assert parser.feed(wire) == []
    assert parser.other_version == VERSION + 1
    assert codec.parse(wire) == ([], 1)


def test_the_parser_survives_a_million_fuzzed_inputs_under_sanitizers(tmp_path):
    sources = [Path(__file__).with_name("fuzz_parser.c"), resource("firmware", "fw_frame.c")]
    flags = ["-O2", "-Wall", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    program = tmp_path / "fuzz"
    subprocess.run(["gcc", *flags, "-I", resource("firmware"), *sources, "-o", program], check=True)
    done = subprocess.run([program, "1000000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    accepted, rejected = map(int, done.stdout.split())
    assert accepted + rejected == 1_000_000
    assert min(accepted, rejected) > 100_000
