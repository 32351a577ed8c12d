"""The drive as one CAN message, in the text forms of several tools."""

import struct

from tests.logs.drive import AMPS, TIME, TOP1, VOLTS, stamps

DBC = """VERSION ""
NS_ :
    VAL_
    SG_MUL_VAL_
BS_:
BU_: BMS
BO_ 256 Pack: 6 BMS
 SG_ PackCurrent : 0|16@1- (0.1,0) [0|0] "A" BMS
 SG_ PackVoltage : 16|16@1+ (0.001,0) [0|0] "V" BMS
 SG_ T1 : 32|16@1- (0.1,0) [-40|80] "degC" BMS
"""


def payloads(top):
    rows = zip(AMPS, VOLTS, top, strict=True)
    return [struct.pack("<hHh", 10 * a, round(2000 * v), round(10 * c)) for a, v, c in rows]


PAYLOADS = payloads(TOP1)


def trace(head, line, time_s=TIME, frames=PAYLOADS):
    """`line` is a format, whose fields are the frame's time and data in several spellings."""
    for n, (t, date, data) in enumerate(zip(time_s, stamps(), frames, strict=True), 1):
        times = {"t": t, "ms": 1000 * t, "us": 10**6 * t, "epoch": 1749895200 + t, "date": date}
        head += line.format(
            n=n,
            early=t - 600,
            of_day=t + 36_000,
            data=data.hex(" ").upper(),
            packed=data.hex().upper(),
            commas=data.hex(",").upper(),
            decimal=" ".join(map(str, data)),
            **times,
        )
    return head


def candump(frames=PAYLOADS, identifier="100"):
    return trace("", f"({{epoch}}.000000) can0 {identifier}#{{packed}}\n", frames=frames)


ASC = "date Sat Jun 14 10:00:00.000 am 2025\nbase hex  timestamps absolute\n"
BLOCK = (
    "internal events logged\n// version 12.0.0\nBegin Triggerblock Sat Jun 14 10:00:00 2025\n"
    "   0.000000 Start of measurement\n"
)
TRC = ";$FILEVERSION={}\n;$STARTTIME=45822.416666667\n;   Message Number\n"
SAVVY = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"

FORMS = {
    "candump with other frames": (
        "",
        "DROPCOUNT: dropped 3 CAN frames on 'can0' socket\n({epoch}.0) can0 100#R\n"
        "({epoch}.0) can0 20000004#0004000000000000\n({epoch}.0) can0 100#{packed} R\n",
    ),
    "candump of CAN FD": ("", "({epoch}.000000) can0 100##1{packed}000000000000\n"),
    "candump for the screen": ("", " ({t:010.6f})  can0  100   [6]  {data}\n"),
    "candump with text": ("", " ({epoch}.000000)  can0  100   [6]  {data}   '#AB CD'\n"),
    "candump with flags": ("", " ({epoch}.000000)  can0  RX - -  100   [6]  {data}\n"),
    "candump with dates": ("", " ({date}.000100)  can0  100   [6]  {data}\n"),
    "ASC": (
        ASC + BLOCK,
        "  {t:.6f} 1  ErrorFrame\n  {t:.6f} 1  100    Rx   r\n"
        "  {t:.6f} 1  100    Rx   d 6 {data}  Length = 2 BitCount = 9 ID = 256\n",
    ),
    "ASC before the trigger": (ASC, "{early:.6f} 1  100  Rx   d 6 {data}\n"),
    "ASC with names": (ASC, "{t:.6f} 1  Pack  Rx   d 6 {data}\n"),
    "ASC with other names": (ASC, "{t:.6f} 1  ACC  Rx   d 6 {data}  Length = 2 ID = 256\n"),
    "ASC in decimal": (ASC.replace("hex", "dec"), "{t:.6f} 1  256  Rx   d 6 {decimal}\n"),
    "ASC of CAN FD": (ASC, "{t:.6f} CANFD 1 Rx 100 Pack 1 0 6 6 {data} 102 130 303000 e0\n"),
    "ASC with a digit first": (ASC, "{t:.6f} CANFD 1 Rx 100 48V_Pack 1 0 6 6 {data} 102 130\n"),
    "BUSMASTER's ASC": (
        "date Sat Jun 14 10:00:00 am 2025\nbase hex  no internal events logged\n",
        "{of_day:.6f} 1  100             Rx   d 6 {data}\n",
    ),
    "TRC 1.0": (";   Message Number\n", "   {n})   {ms}  0100  6  {data}\n"),
    "TRC 1.1": (TRC.format(1.1), "   {n})   {ms:.1f}  Rx    0100  6  {data} \n"),
    "TRC 1.2": (TRC.format(1.2), "   {n})   {ms:.3f} 1  Rx    0100  6  {data}\n"),
    "TRC 1.3": (TRC.format(1.3), "   {n})   {ms:.3f} 1  Rx    0100 -  6  {data}\n"),
    "TRC 2.0": (TRC.format(2.0), "   {n}   {ms:.3f} DT   0100 Rx 6  {data}\n"),
    "TRC 2.1": (
        TRC.format(2.1),
        "   {n}   {ms:.3f} ST 1 - Rx - 4 00 00 00 08\n   {n}   {ms:.3f} DT 1 0100 Rx - 6  {data}\n",
    ),
    "SavvyCAN": (SAVVY, "{us},00000100,false,Rx,0,6,{commas},00,00,\n"),
    "SavvyCAN without a direction": (
        SAVVY.replace("Dir,", ""),
        "{early}000000,100,false,0,6,{commas}\n",
    ),
    "SavvyCAN in seconds": (SAVVY, "{t}.0,100,false,Rx,0,6,{commas}\n"),
    "CRTD": ("1749895200.0 CXX OVMS CRTD\n", "{epoch}.000000 1R11 100 {data}\n"),
}
