"""Reads damaged tables, traces and DBC files. Each must be read or refused with an `InputError`.

    python -m tests.logs.fuzz FOLDER FIRST_SEED COUNT

It runs under a cap on memory, and each input under a cap on processor time. The files of the input
that failed stay in the folder.
"""

import random
import resource
import signal
import sys
import warnings
from pathlib import Path

from packtherm import InputError, LogTable, inspect_log, read_log
from tests.logs import binary, test_formats, test_shapes, traces
from tests.logs.drive import PACK, SENSORS, TIME, stamps, timed

MAX_BYTES, MAX_SECONDS = 2 * 2**30, 10

CYCLER = {"Date": stamps(seconds=TIME**1.2), "Test Time (s)": TIME**1.1, "Step Time": TIME % 70}
TABLES = [each for each in test_formats.SAME.values() if isinstance(each, str)]
TABLES += [*test_shapes.LONG.values(), *[timed(CYCLER | {"Capacity (Ah)": TIME / 99})] * 8]
TRACES = [traces.trace(*form) for form in traces.FORMS.values()]
DBCS = [traces.DBC + 'VAL_ 256 T1 1 "SNA";\nCM_ "a";\nSIG_VALTYPE_ 256 T1 : 0;\n', binary.DBC]
PIECES = [*"\"',;:|#()[]@-+. \t\n\r\0\\M0٣²é", "9" * 30, "9" * 5000, "1e999", "nan", "-1", " m1 "]
PIECES += [" " * 3000, "A0 " * 1000, "\nBO_ 256 A: 8 X\n", "\nSG_ ", "\nCM_ ", "\nVAL_ 256 T1 "]


def damaged(generator, content):
    """The start of `content` with a few pieces put in, taken out, repeated or replaced."""
    content = "".join(content.splitlines(keepends=True)[:40])
    for _ in range(generator.choice([1, 1, 2, 5, 20])):
        start = generator.randrange(min(len(content), generator.choice([200, 10**6])) + 1)
        end = start + generator.choice([0, 1, 1, 3, 30, 300])
        piece = generator.choice([generator.choice(PIECES), "", content[start:end] * 3])
        content = content[:start] + piece + content[end:]
    return content


def read_one(folder, seed):
    """Whether the input of this seed is read, and not refused."""
    generator = random.Random(seed)
    kind = seed % 3
    log, dbc = generator.choice(TRACES if kind else TABLES), generator.choice(DBCS[: kind or 1])
    (folder / "log").write_text(log if kind == 2 else damaged(generator, log), "utf-8")
    (folder / "dbc").write_text(damaged(generator, dbc) if kind == 2 else dbc, "utf-8")
    options = {"dbc": [str(folder / "dbc")], "skip_bad_lines": generator.random() < 0.3}
    try:
        found = inspect_log(folder / "log", LogTable(**options))
        if found.duration_s < 1e5:
            first = next(iter(found.temperature_columns), "")
            columns = dict(zip(SENSORS, [first, ""], strict=True))
            table = LogTable(columns=columns, positive_current="discharge", **options)
            read_log(PACK, folder / "log", options=table, raw=seed % 2)
    except InputError:
        return False
    return True


def main(folder, first, count):
    warnings.simplefilter("error")  # A user would see a warning as a line of our source.
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    read = 0
    for seed in range(first, first + count):
        (folder / "seed").write_text(str(seed))
        signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)  # Its signal ends the process.
        read += read_one(folder, seed)
    print(read)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
