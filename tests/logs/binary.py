"""Writes tables and signals in the formats that libraries read."""

import numpy as np

DBC = """VERSION ""
BU_: BMS
BO_ 256 Pack: 6 BMS
 SG_ PackCurrent : 0|16@1- (0.1,0) [0|0] "A" BMS
 SG_ CellVoltage1 : 16|16@1+ (1,0) [0|0] "mV" BMS
 SG_ CellVoltage2 : 32|16@1+ (0.001,0) [0|0] "V" BMS
BO_ 2147484161 Probes: 3 BMS
 SG_ Probe M : 0|8@1+ (1,0) [0|0] "" BMS
 SG_ T1 m1 : 15|16@0+ (0.1,-40) [0|0] "degC" BMS
 SG_ T2 m2 : 15|16@0+ (0.1,-40) [0|0] "degC" BMS
VAL_ 2147484161 T1 1000 "SNA" ;
"""


def _label(text):
    name, _, unit = text.removesuffix(")").partition(" (")
    return name, unit


def write_xlsx(path, **sheets):
    """Each sheet is a list of rows."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def rows_of(columns):
    return [list(columns), *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]


def write_parquet(path, columns):
    from arro3 import core, io

    def array(values):
        if isinstance(values, list):
            return core.Array(values, core.DataType.string())
        return core.Array.from_numpy(values) if isinstance(values, np.ndarray) else values

    table = core.Table.from_pydict({label: array(values) for label, values in columns.items()})
    io.write_parquet(table, str(path), compression="snappy")


def write_mf4(path, *groups):
    """Each group is its times and its columns. A masked value is marked invalid."""
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        for time_s, columns in groups:
            signals = [
                Signal(
                    np.asarray(values),
                    np.asarray(time_s, float),
                    *_label(label)[::-1],
                    invalidation_bits=values.mask if np.ma.is_masked(values) else None,
                )
                for label, values in columns.items()
            ]
            file.append(signals)
        file.save(path, overwrite=True, compression=2)


def write_trace(path, time_s, amps, volts, *tops):
    """The frames of `DBC` and one of another node, in the format that the path's suffix names."""
    import can

    with can.Logger(path) as logger:
        for row, seconds in enumerate(time_s):
            words = np.rint([10 * amps[row], *[1000 * volts[row]] * 2]).astype("<i2")
            frames = [(0x100, words.tobytes()), (0x333, b"\1\2")]
            for number, top in enumerate(tops, 1):
                frames.append((0x201, bytes([number]) + round(10 * top[row] + 400).to_bytes(2)))
            for identifier, data in frames:
                frame = can.Message(
                    1749895200.0 + seconds, identifier, identifier == 0x201, data=data, channel=0
                )
                logger(frame)
