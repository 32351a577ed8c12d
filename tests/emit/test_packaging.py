"""The generated folder in other projects' builds."""

import json
import subprocess

import pytest

from packtherm import drift, generate
from tests.support import make_pack, tool

# ESP-IDF includes a component's file twice: in a script, for its needs, and then as a subdirectory.
EARLY = """
macro(idf_component_register)
    message("registered")
    return()
endmacro()
function(ask)
    set(COMPONENT_DIR "${CMAKE_CURRENT_LIST_DIR}/filter")
    include("${COMPONENT_DIR}/CMakeLists.txt")
endfunction()
ask()
"""
PROJECT = """
cmake_minimum_required(VERSION 3.16)
project(app C)
function(idf_component_register)
    cmake_parse_arguments(ITS "" "" "SRC_DIRS;EXCLUDE_SRCS;INCLUDE_DIRS" ${ARGN})
    file(GLOB sources RELATIVE "${COMPONENT_DIR}" "${ITS_SRC_DIRS}/*.c")
    list(REMOVE_ITEM sources ${ITS_EXCLUDE_SRCS})
    add_library(component OBJECT ${sources})
    target_include_directories(component PUBLIC ${ITS_INCLUDE_DIRS})
    set(COMPONENT_LIB component PARENT_SCOPE)
endfunction()
set(COMPONENT_DIR "${CMAKE_CURRENT_LIST_DIR}/%s")
add_subdirectory(filter)
add_executable(app main.c)
target_link_libraries(app %s)
"""


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def project(tmp_path):
    """A generated folder, and its example as a program of the user's beside it."""
    generate(make_pack(), tmp_path / "filter")
    (tmp_path / "main.c").write_text((tmp_path / "filter" / "small_example.c").read_text())
    return tmp_path


@pytest.mark.parametrize("names", [("filter", "component"), (".", "small_filters")])
def test_it_is_a_component_of_a_stand_in_for_esp_idf_or_a_target_inside_one(project, names):
    (project / "early.cmake").write_text(EARLY)
    assert "registered" in run(tool("cmake"), "-P", project / "early.cmake")
    (project / "CMakeLists.txt").write_text(PROJECT % names)
    run(tool("cmake"), "-S", project, "-B", project / "build")
    run(tool("cmake"), "--build", project / "build")
    assert "hot spot" in run(project / "build" / "app")


def test_the_files_that_platformio_and_arduino_compile_are_whole_and_bring_no_main(project):
    folder, chosen = project / "filter", set()
    for rule in json.loads((folder / "library.json").read_text())["build"]["srcFilter"]:
        matches = set(folder.glob(rule[2:-1]))
        chosen = chosen | matches if rule[0] == "+" else chosen - matches
    run("gcc", "-I", folder, project / "main.c", *chosen, "-o", project / "app")
    run("gcc", "-I", folder, "-c", project / "main.c", "-o", project / "main.o")
    run("gcc", "-DARDUINO=10800", project / "main.o", *folder.glob("*.c"), "-o", project / "app")


def test_a_library_description_of_the_users_own_is_left_alone(tmp_path):
    (tmp_path / "library.json").write_text("{}")
    generate(make_pack(), tmp_path)
    assert (tmp_path / "library.json").read_text() == "{}" and drift(make_pack(), tmp_path) == []
    assert "name=small\n" in (tmp_path / "library.properties").read_text()


def test_the_library_keeps_nan_in_a_project_that_is_built_with_ofast(project):
    (project / "CMakeLists.txt").write_text(PROJECT % (".", "small_filters"))
    run(tool("cmake"), "-S", project, "-B", project / "build", "-DCMAKE_C_FLAGS=-Ofast")
    run(tool("cmake"), "--build", project / "build")
    flags = json.loads((project / "filter" / "library.json").read_text())["build"]["flags"]
    run("gcc", "-Ofast", *flags, "-fsyntax-only", project / "filter" / "small_heat.c")


def test_a_compiler_that_cannot_build_it_is_told_the_remedy(tmp_path):
    """The compilers are stand-ins: gcc and clang, with the macros or the target of the real one."""
    c2000, avr = "gcc -U__CHAR_BIT__ -D__CHAR_BIT__=16", "clang --target=avr"
    remedies = {
        "float": {
            "gcc -Ofast": "add -fno-fast-math",
            "gcc -Ofast -fno-finite-math-only": "add -fno-fast-math",
            "gcc -Ofast -DARDUINO=10800": "or generate with --numeric fixed",
            "clang -ffinite-math-only -D__ARMCC_VERSION=6220000": "add -ffp-mode=full",
            c2000: "needs 8-bit bytes",
            "clang -Ofast -fno-fast-math": None,
            avr: None,
        },
        "fixed": {c2000: "needs 8-bit bytes", avr: "with --numeric float", "gcc -Ofast": None},
    }
    for numeric, cases in remedies.items():
        generate(make_pack(), tmp_path, numeric=numeric)
        for compiler, remedy in cases.items():
            command = [*compiler.split(), "-ffreestanding", "-fsyntax-only", "small_heat.c"]
            said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
            errors = [line for line in said.splitlines() if "error:" in line]
            assert [remedy in line for line in errors] == ([True] if remedy else []), said
