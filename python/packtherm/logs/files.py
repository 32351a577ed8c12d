"""Opens the files of one log, and reads chosen columns of them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from packtherm.errors import InputError
from packtherm.logs.cleaning.series import written_unit
from packtherm.logs.columns.column import Column, columns_of, listing
from packtherm.logs.columns.units import Quantity
from packtherm.logs.formats.detect import open_sources
from packtherm.logs.table import Table, read_table
from packtherm.logs.text.layout import NoRowsError
from packtherm.logs.time.join import join, series_of
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress


@dataclass(frozen=True)
class Files:
    """`series` [series][file][column] lie side by side; the files of each follow each other.

    The columns of a series' first file stand for those of the rest.
    """

    series: Sequence[Sequence[Sequence[Column]]]
    progress: Progress
    notes: Sequence[str]

    @property
    def columns(self) -> list[Column]:
        """The columns to choose from."""
        return [column for files in self.series for column in files[0]]

    def read(
        self, wanted: Mapping[Column, Quantity], options: LogTable, profile: bool
    ) -> list[Table]:
        """A table for each series, all on one clock."""
        readers: list[list[partial[Table]]] = []
        for series in self.series:
            first = series[0]
            own = [(c, written_unit(c, wanted[c], options)) for c in wanted if c in first]
            if not own and len(self.series) > 1:
                raise InputError(
                    f"{first[0].path}: the pack uses none of its columns, {listing(first)}; map "
                    "one with --map or in [log.columns]"
                )
            readers.append([])
            for columns in series:
                places = {column.label.text: column.index for column in columns}
                same = [c.label.text for c in columns] == [c.label.text for c in first]
                found = {places[c.label.text]: (c, u) for c, u in own if c.label.text in places}
                found = {c.index: (c, u) for c, u in own} if same else found
                read = partial(read_table, columns, found, options, self.progress, profile)
                readers[-1].append(read)
        tables = [[read() for read in files] for files in readers]
        if any(table.dating.dated for files in tables for table in files):
            for files, its in zip(tables, readers, strict=True):
                for place, table in enumerate(files):  # Only its dates tie a file to dated ones.
                    if not table.dating.dated and table.timebase.wall_clock:
                        files[place] = its[place](table.timebase.wall_clock)
        tables[0][0] = replace(tables[0][0], notes=(*self.notes, *tables[0][0].notes))
        return join(tables, options.utc_offset_h)


@contextmanager
def open_files(paths: Sequence[Path], options: LogTable, progress: Progress) -> Iterator[Files]:
    """The files, sorted into series."""
    if len(set(paths)) < len(paths):
        raise InputError(f"{listing(paths)}: a file is given twice")
    with ExitStack() as stack:
        sources, empty = [], []
        for path in paths:
            try:
                sources += open_sources(path, options, stack, progress)
            except NoRowsError:  # A day on which the logger wrote nothing.
                empty.append(f"{path.name}: left out, as it has no rows")
                if len(empty) == len(paths):
                    raise
        series = series_of(sources, options.columns.values())
        if options.dbc and not any(source.numeric_time for source in sources):
            empty.append(f"{paths[0].name}: this is no CAN trace, so the DBC is not used")
        try:
            yield Files([[columns_of(each) for each in files] for files in series], progress, empty)
        except InputError as error:  # What could not be decoded may be the cause.
            notes = [f"{s.path.name}: {n}" for s in sources if s.numeric_time for n in s.notes]
            raise InputError(". ".join([str(error), *notes])) from None
