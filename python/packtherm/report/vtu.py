"""A pack's nodes as a VTK unstructured grid, in VTK's XML format."""

import base64
import zlib
from collections.abc import Mapping

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.pack.pack import Pack

SEGMENTS = 24
"""Around a cylinder."""

_HEXAHEDRON = 12
_CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
_TYPES = {"f8": "Float64", "f4": "Float32", "i4": "Int32", "u4": "UInt32", "u1": "UInt8"}


def _array(name: str, values: np.ndarray, kind: str, more: str = "") -> str:
    """One compressed block, after a header with its sizes."""
    raw = values.astype(f"<{kind}").tobytes()
    block = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(block)], "<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(block)).decode("ascii")
    return (
        f'<DataArray type="{_TYPES[kind]}" Name="{name}" format="binary"{more}>{text}</DataArray>'
    )


def _points_mm(pack: Pack) -> Floats:
    """[cell, i, j, k, axis]; j goes around a cylinder."""
    geometry = pack.geometry
    x, y, z = (geometry.nodes_mm(axis) for axis in range(3))
    if geometry.cylinder:
        r, angle, z = np.meshgrid(x, np.arange(SEGMENTS) * 2 * np.pi / SEGMENTS, z, indexing="ij")
        one = np.stack([r * np.cos(angle), r * np.sin(angle), z], axis=-1)
    else:
        one = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
    return np.stack([one + origin for origin in np.array(pack.origins_mm)])


def _hexahedra(shape: tuple[int, ...], closed: bool) -> Ints:
    """[cell, i, j, k, corner] the points' indices; `closed` joins the last j to the first."""
    index = np.arange(np.prod(shape)).reshape(shape)
    if closed:
        index = np.concatenate([index, index[:, :, :1]], axis=2)
    nx, ny, nz = (count - 1 for count in index.shape[1:])
    return np.stack([index[:, i : i + nx, j : j + ny, k : k + nz] for i, j, k in _CORNERS], axis=-1)


class Grid:
    """The mesh, encoded once for all frames."""

    def __init__(self, pack: Pack) -> None:
        points_mm = _points_mm(pack)
        self._shape = points_mm.shape[:-1]
        corners = _hexahedra(self._shape, pack.geometry.cylinder).reshape(-1, 8)
        self._each = len(corners) // len(pack.cells)
        self._sizes = f'NumberOfPoints="{points_mm.size // 3}" NumberOfCells="{len(corners)}"'
        self._mesh = [
            "<Points>",
            _array("position_mm", points_mm, "f8", ' NumberOfComponents="3"'),
            "</Points><Cells>",
            _array("connectivity", corners, "i4"),
            _array("offsets", 8 * np.arange(1, len(corners) + 1), "i4"),
            _array("types", np.full(len(corners), _HEXAHEDRON), "u1"),
            "</Cells>",
        ]

    def text(
        self,
        time_s: float,
        fields: Mapping[str, Floats],
        flags: Mapping[str, Ints],
        values: Mapping[str, Floats],
    ) -> str:
        """One file. `fields` are [cell, x, y, z], the first being active; the rest are [cell]."""
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64" compressor="vtkZLibDataCompressor">',
            "<UnstructuredGrid><FieldData>",
            _array("TimeValue", np.array([time_s]), "f8", ' NumberOfTuples="1"'),
            f'</FieldData><Piece {self._sizes}><PointData Scalars="{next(iter(fields))}">',
            *(_array(name, np.broadcast_to(v, self._shape), "f4") for name, v in fields.items()),
            "</PointData><CellData>",
            *(_array(name, np.repeat(v, self._each), "u4") for name, v in flags.items()),
            *(_array(name, np.repeat(v, self._each), "f4") for name, v in values.items()),
            "</CellData>",
            *self._mesh,
            "</Piece></UnstructuredGrid></VTKFile>\n",
        ]
        return "\n".join(lines)
