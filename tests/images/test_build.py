"""Building images, and refusing to."""

import csv
import json
import re
import shutil
import subprocess
from graphlib import TopologicalSorter

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import packtherm
from packtherm import InputError
from packtherm.chain.client import ChainClient
from packtherm.chain.emulate import ChainFilter, emulated_client
from packtherm.images.binary import intel_hex
from packtherm.images.board import load_board
from packtherm.images.manifest import load_images
from packtherm.pack.load import parse_pack
from packtherm.resources import resource
from packtherm.studies.replay import collect
from tests.docs_blocks import ROOT
from tests.images.built import SINGLE, SMALL, built, pack_of

both_chips = pytest.mark.parametrize("board", ["stm32f405", "stm32f100"])


def own_board(folder, text):
    folder.mkdir()
    (folder / "board.toml").write_text(text)
    return folder


def assert_runs(images):
    log = packtherm.simulate(images.pack).log[:5]
    with emulated_client(images) as client:
        found = collect(images.pack, log, ChainFilter(client))
    np.testing.assert_allclose(found.max_C, packtherm.replay(images.pack, log).max_C, atol=0.02)


def objcopy_hex(content, origin, folder):
    (folder / "in.bin").write_bytes(content)
    convert = [
        "arm-none-eabi-objcopy",
        "-Ibinary",
        "-Oihex",
        f"--change-section-lma=.data={origin}",
    ]
    subprocess.run([*convert, "in.bin", "out.hex"], cwd=folder, check=True)
    return (folder / "out.hex").read_bytes().replace(b"\r", b"")


def test_a_hex_file_beyond_64_kb_is_as_objcopy_writes_it(tmp_path):
    content = np.random.default_rng(0).bytes(70001)
    assert intel_hex(content, 0x0800_4000) == objcopy_hex(content, 0x0800_4000, tmp_path)


@both_chips
def test_elf_hex_and_bin_hold_the_same_bytes_and_the_sizes_are_theirs(board, tmp_path):
    images = built("paper", board)
    binary, image = images.file(0, ".bin").read_bytes(), images.manifest.images[0]
    assert images.file(0, ".hex").read_bytes() == objcopy_hex(binary, 0x0800_0000, tmp_path)
    with images.file(0, ".elf").open("rb") as stream:
        elf = ELFFile(stream)
        assert binary == elf.get_section_by_name(".text").data()
        sizes = [elf.get_section_by_name(name).data_size for name in (".stack", ".bss")]
        symbols = [symbol.name for symbol in elf.get_section_by_name(".symtab").iter_symbols()]
    assert (image.flash_bytes, image.ram_bytes) == (len(binary), sum(sizes))
    unwanted = ("malloc", "_sbrk", "__aeabi_d", "__aeabi_f")
    assert [name for name in symbols if name.startswith(unwanted)] == []


def test_three_instructions_that_do_nothing_follow_each_sleep_of_the_f405():
    elf = built("paper", "stm32f405").file(0, ".elf")
    listing = subprocess.check_output(["arm-none-eabi-objdump", "-d", elf], text=True)
    names = re.findall(r"^ *[0-9a-f]+:\t[0-9a-f ]+\t(\w+)", listing, re.M)
    after = [names[at + 1 : at + 4] for at, name in enumerate(names) if name in ("wfi", "wfe")]
    assert after == [["nop"] * 3]


@both_chips
def test_the_drivers_call_each_other_in_no_circle(board):
    texts = {name: load_board(board).file(name).read_text() for name in load_board(board).sources}
    homes = {
        function: name
        for name, text in texts.items()
        for function in re.findall(r"^\w+ ((?:stm32|chip)_\w+)\(", text, re.M)
    }
    calls = {
        name: {home for function, home in homes.items() if function in text} - {name}
        for name, text in texts.items()
    }
    order = list(TopologicalSorter(calls).static_order())
    assert order.index("basics.c") < order.index("analog.c") < order.index("system.c")


def test_the_wiring_list_says_where_each_sensor_goes():
    images = built("paper", "stm32f100")
    with (images.folder / "wiring.csv").open() as text:
        rows = list(csv.DictReader(text))
    assert [row["sensor"] for row in rows] == [sensor.name for sensor in images.pack.sensors]
    assert (rows[6]["image"], rows[6]["pin"], rows[6]["multiplexer_address"]) == (
        "kind1",
        "PC2",
        "1",
    )


def test_a_build_is_reproducible_replaces_an_earlier_one_and_spares_other_files(tmp_path):
    folder = shutil.copytree(built("small", "stm32f405").folder, tmp_path / "images")
    (folder / "notes.txt").write_text("mine")
    packtherm.build(pack_of("single"), "stm32f100", folder)
    expected = {
        path.name: path.read_bytes() for path in built("single", "stm32f100").folder.iterdir()
    }
    found = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert found == expected | {"notes.txt": b"mine"}
    assert not packtherm.verify(folder).failures


def test_a_users_board_with_other_pins_and_a_driver_of_its_own_builds_and_runs(tmp_path):
    pins = 'down_tx = "PA9"\ndown_rx = "PA10"\nup_tx = "PB10"\nup_rx = "PB11"\nselect = []'
    board = own_board(tmp_path / "my börd", f'base = "stm32f100"\n[pins]\n{pins}')
    # Its UARTs' addresses are initialised data, so it answers only if the start-up copies that.
    links = resource("boards", "stm32", "links.c").read_text()
    (board / "links.c").write_text(links.replace("const uint32_t base", "volatile uint32_t base"))
    images = packtherm.build(pack_of("single"), board, tmp_path / "images")
    with images.file(0, ".elf").open("rb") as stream:
        data = ELFFile(stream).get_section_by_name(".data").data()
    assert len(data) == 8 and images.file(0, ".bin").read_bytes().endswith(data)
    assert_runs(images)


@pytest.mark.parametrize("board", ["stm32f405", "stm32f100", "host"])
def test_ziglang_alone_builds_images_that_run(board, tmp_path, monkeypatch):
    tools = tmp_path / "tools"
    tools.mkdir()
    (tools / "qemu-system-arm").symlink_to(shutil.which("qemu-system-arm"))
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.delenv("CC", raising=False)
    images = packtherm.build(pack_of("single"), board, tmp_path / "the images")
    assert images.manifest.compiler.startswith("ziglang")
    assert_runs(images)


MANY = '[[sensors]]\nname = "s{0}"\nface = "side"\nat_mm = [{0}]\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SINGLE + "".join(map(MANY.format, range(64))), "65 sensors, and the board reads 64"),
        (SMALL.replace("[3.2, 4.2]", "[6.4, 8.4]"), r"has 8\.4 V, .* ends at 6\.6 V"),
        (SINGLE + "[firmware]\nbaud = 921600", "runs at 921600 baud, .* keeps up with 460800"),
        (SINGLE + "[firmware]\nchain = false", r"firmware\.chain is false"),
        (SINGLE.replace('"single"', '"fw"'), r"set another pack\.prefix"),
    ],
    ids=["sensors", "voltage", "baud", "no chain", "prefix"],
)
def test_a_pack_that_does_not_suit_the_board_is_refused_with_the_numbers(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        packtherm.build(parse_pack(text, "pack.toml"), "stm32f100", tmp_path / "images")
    assert not (tmp_path / "images").exists()


def test_an_image_that_is_too_large_is_refused_with_what_it_needs(tmp_path):
    needs = built("single", "stm32f100").manifest.images[0]
    board = own_board(tmp_path / "tiny", 'base = "stm32f100"\n[memory]\nram_bytes = 2048')
    cause = f"{needs.flash_bytes} bytes of flash, of 131072, and {needs.ram_bytes} .* RAM, of 2048"
    with pytest.raises(InputError, match=cause):
        packtherm.build(pack_of("single"), board, tmp_path / "images")
    assert not (tmp_path / "images").exists()


def test_a_fault_in_a_users_board_comes_with_the_compilers_words(tmp_path):
    board = own_board(tmp_path / "odd", 'base = "stm32f100"\ncrystal_Hz = 7_372_800')
    with pytest.raises(InputError, match=r"(?s)for the board odd.*multiple of 4 MHz"):
        packtherm.build(pack_of("single"), board, tmp_path / "images")


def test_a_folder_that_was_changed_since_its_build_is_refused(tmp_path):
    folder = shutil.copytree(built("single", "stm32f100").folder, tmp_path / "images")
    (folder / "single_pack.toml").write_text(SINGLE + "# A remark changes nothing.")
    (folder / "kind1.hex").write_text(":00000001FF\n")
    with pytest.raises(InputError, match=r"kind1\.hex: missing or changed"):
        load_images(folder).file(0, ".hex")
    (folder / "single_pack.toml").write_text(SINGLE + "[firmware]\nstuck_s = 10")
    with pytest.raises(InputError, match="changed since the images were built"):
        load_images(folder)


def test_a_folder_of_the_first_revision_opens_and_its_images_get_no_extended_ticks(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "format1" / "pack.toml", tmp_path)
    manifest = {"format": 1, "pack_file": "pack.toml", "board": "host", "numeric": "float"}
    manifest |= {"compiler": "cc", "baud": 115200, "on_host": True, "kind_of_cell": [1]}
    image = {"image_hash": 0x16111562, "flash_bytes": None, "ram_bytes": None}  # As it was built.
    (tmp_path / "images.json").write_text(json.dumps(manifest | {"images": [image], "sha256": {}}))
    assert not ChainClient(load_images(tmp_path), None).extended


@pytest.mark.parametrize("board", ["stm32f405", "stm32f100", "host"])
def test_cppcheck_finds_nothing(board):
    bases = [
        resource("boards", name) for name in ([board] if board == "host" else [board, "stm32"])
    ]
    folders = [resource("firmware"), *bases]
    command = ["cppcheck", "--quiet", "--std=c99", "--error-exitcode=1", "-DFW_KIND=1"]
    command += ["--enable=warning,style,performance,portability", "--inline-suppr"]
    command += [f"-I{folder}" for folder in (*folders, built("small", board).folder)]
    done = subprocess.run([*command, *folders], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
