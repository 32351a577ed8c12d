from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from packtherm import InputError, Status, replay
from packtherm.report.paraview import vtk_series
from packtherm.studies.recorders import record
from tests.report.support import MODULE, Altered, lose, simulated
from tests.support import CAN, PAD, cylinder, make_pack


def export(run, path, every_s=None, estimator=None):
    """Each time of the series, with its grid as VTK reads it."""
    record(run.pack, run.log, estimator or Altered(run), [vtk_series(run, path, every_s)])
    grids = {}
    for entry in ElementTree.parse(path).iterfind("Collection/DataSet"):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
        grids[float(entry.get("timestep"))] = reader.GetOutput()
    return grids


def at_points(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def in_cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def volumes_mm3(grid):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return in_cells(sizes.GetOutput(), "Volume")


def test_vtk_reads_back_the_same_values_and_coordinates(tmp_path):
    run, true = simulated(make_pack(case=CAN, gap=PAD), tmp_path, heat_W=[9.0, 15.0, 4.0], rows=600)
    found = replay(run.pack, run.log, field=True)
    grids = export(run, tmp_path / 'a "<&>" é.pvd', every_s=100)
    expected_mm = [
        (x, y + 31 * cell, z)
        for cell in range(3)
        for x in np.linspace(0.8, 119.2, 4)
        for y in (0.8, 15, 29.2)
        for z in (0.8, 45, 89.2)
    ]
    assert {0, 100, 200, 300, 400, 500, 599} <= set(grids)
    for time_s, grid in grids.items():
        field_C, true_C = found.field_C[int(time_s)].ravel(), true.field_C[int(time_s)].ravel()
        assert vtk_to_numpy(grid.GetPoints().GetData()) == pytest.approx(np.array(expected_mm))
        assert np.array_equal(at_points(grid, "temperature_C"), field_C.astype(np.float32))
        assert np.array_equal(at_points(grid, "true_temperature_C"), true_C)
        assert at_points(grid, "error_K") == pytest.approx(field_C - true_C, abs=1e-6)
        assert grid.GetFieldData().GetArray("TimeValue").GetValue(0) == time_s
    assert volumes_mm3(grid) == pytest.approx(np.full(36, 118.4 * 28.4 * 88.4 / 12))
    assert in_cells(grid, "cell").tolist() == [1] * 12 + [2] * 12 + [3] * 12


def test_a_module_in_two_rows_is_exported_with_its_margins(tmp_path):
    run, _ = simulated(make_pack(pack={"cells": 4, "rows": 2}, gap=PAD, filter=MODULE), rows=30)
    found, grid = replay(run.pack, run.log, field=True), export(run, tmp_path / "f.pvd", 10)[20]
    assert grid.GetBounds() == pytest.approx([0, 241, 0, 61, 0, 90])
    assert at_points(grid, "temperature_C") == pytest.approx(found.field_C[20].ravel())
    for name in ("max_margin_K", "min_margin_K"):
        expected_K = getattr(found, name)[20][in_cells(grid, "cell") - 1]
        assert in_cells(grid, name) == pytest.approx(expected_K)


def test_a_cylinder_is_revolved_into_a_closed_solid(tmp_path):
    run, _ = simulated(make_pack(**cylinder()), heat_W=3.0, rows=100)
    field_C = replay(run.pack, run.log, field=True).field_C[-1, 0, :, 0]
    grid = export(run, tmp_path / "field.pvd", every_s=1000)[99]
    x, y, z = vtk_to_numpy(grid.GetPoints().GetData()).T
    ring, layer = np.hypot(x, y) / 4, z / 50
    assert ring == pytest.approx(np.rint(ring))
    expected_C = field_C[np.rint(ring).astype(int), np.rint(layer).astype(int)]
    assert np.array_equal(at_points(grid, "temperature_C"), expected_C.astype(np.float32))
    assert volumes_mm3(grid).min() > 0
    assert volumes_mm3(grid).sum() == pytest.approx(12 * np.sin(np.pi / 12) * 16**2 * 100)


def test_the_peak_is_a_frame_though_it_falls_between_the_regular_ones(tmp_path):
    run, _ = simulated(make_pack(), heat_W=60.0 * (np.arange(300) < 130)[:, None], rows=300)
    found = replay(run.pack, run.log)
    grids = export(run, tmp_path / "field.pvd", every_s=200)
    peak_s = found.max_C.max(1).argmax()
    assert list(grids) == [0, peak_s, 200, 299]
    assert at_points(grids[peak_s], "temperature_C").max() == np.float32(found.max_C.max())


def test_a_chain_is_asked_for_few_fields_and_a_silent_cell_has_none(tmp_path):
    run, _ = simulated(make_pack(), rows=200, emulated=True)
    estimator = Altered(run, lose(cell=0, from_s=150, to_s=200))
    grids = export(run, tmp_path / "field.pvd", estimator=estimator)
    assert estimator.fields_asked == len(grids) <= 24
    assert np.isnan(at_points(grids[199], "temperature_C")).tolist() == [True] * 36 + [False] * 72
    assert in_cells(grids[199], "status")[0] == Status.NO_REPORT


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_new_export_leaves_no_old_frame_and_a_failed_one_changes_nothing(tmp_path):
    run, _ = simulated(make_pack(), rows=600)
    export(run, tmp_path / "field.pvd", every_s=50)
    grids = export(run, tmp_path / "field.pvd", every_s=300)
    before = files_in(tmp_path)
    assert len(list((tmp_path / "field_frames").iterdir())) == len(grids)

    def interrupt(found):
        if found.time_s[0]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export(run, tmp_path / "field.pvd", 10, Altered(run, interrupt))
    assert files_in(tmp_path) == before


def test_a_folder_with_other_files_is_not_replaced(tmp_path):
    (tmp_path / "field_frames").mkdir()
    (tmp_path / "field_frames" / "notes.txt").write_text("mine")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match="would replace something else"):
        export(simulated(make_pack(), rows=5)[0], tmp_path / "field.pvd")
    assert files_in(tmp_path) == before
