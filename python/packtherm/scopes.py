"""The one place that chooses between the two scopes."""

from packtherm.cell.design import PackDesign, design_pack
from packtherm.module.design import ModuleDesign
from packtherm.pack.groups import as_filtered
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

_latest: dict[str, PackDesign | ModuleDesign] = {}


def design_filter(pack: Pack, progress: Progress = silent) -> PackDesign | ModuleDesign:
    """The pack's filter. Raises `CheckError` if it has no stable one.

    The latest design is kept, so that many logs of one pack do not each pay for it. Where the
    file lumps its groups, the design's pack is the lumped one.
    """
    if (design := _latest.get(key := repr(pack))) is None:
        _latest.clear()
        design = (
            ModuleDesign(as_filtered(pack), progress)
            if pack.module
            else design_pack(pack, progress)
        )
        _latest[key] = design
    return design
