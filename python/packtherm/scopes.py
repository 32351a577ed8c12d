"""The one place that chooses between the two scopes."""

from packtherm.cell.design import PackDesign, design_pack
from packtherm.module.design import ModuleDesign
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent


def design_filter(pack: Pack, progress: Progress = silent) -> PackDesign | ModuleDesign:
    """The pack's filter. Raises `CheckError` if it has no stable one."""
    return ModuleDesign(pack, progress) if pack.module else design_pack(pack, progress)
