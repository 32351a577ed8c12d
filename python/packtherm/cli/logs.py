"""The `inspect` command."""

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.log_options import NO_FLAGS, LogArgument, LogFlags, reads_log
from packtherm.cli.options import JsonOption


@reads_log
def inspect(
    log_file: LogArgument,
    flags: LogFlags = NO_FLAGS,
    json: JsonOption = False,
) -> None:
    """Show how a log is understood: its table, columns, units and the current's sign.

    \b
    Example:
      packtherm inspect export.txt
    """
    with progress_bar() as progress:
        found = packtherm.inspect_log(log_file, flags.table(), progress, flags.more or ())
    if json:
        print_json(found)
        return
    header = f"header on line {found.header_line}" if found.header_line else "no header"
    form = f'{header}, {found.separator}s between fields, decimal mark "{found.decimal_mark}"'
    form = form if found.separator else found.format
    say(f"{found.rows} rows over {found.duration_s:.10g} s; {form}.")
    table(
        ["column", "read as", "unit", "from", "to", "missing"],
        (
            [
                c.label,
                c.quantity,
                c.unit,
                *("" if value is None else f"{value:.7g}" for value in (c.low, c.high)),
                c.missing,
            ]
            for c in found.columns
        ),
    )
    say("Ranges are in s, A, V, W and °C.")
    if found.discharged_Ah is not None:
        say(f"Net discharge: {found.discharged_Ah:.5g} Ah.")
    if found.other_columns:
        say(f"Read only if a pack asks for them: {', '.join(found.other_columns)}.")
    complain("note", *found.notes)
