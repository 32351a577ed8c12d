# Builds one firmware image for each kind of cell, from the sources that `packtherm build` wrote:
#
#   cmake -S . -B build -DPACKTHERM_SOURCES=DIR [-DPACKTHERM_BOARD_DIR=MY_BOARD]
#   cmake --build build
#
# It gives kind<N>.elf, for the board that DIR was written for. `packtherm build` runs this file
# itself, and makes the HEX and BIN files.
cmake_minimum_required(VERSION 3.20)

set(PACKTHERM_SOURCES "" CACHE PATH "A folder that packtherm build wrote")
set(PACKTHERM_BOARD_DIR "" CACHE PATH "The board's folder, if it is your own")
set(PACKTHERM_ZIG "" CACHE FILEPATH "The zig program, to compile with it in place of gcc")
if(NOT EXISTS "${PACKTHERM_SOURCES}/fw_build.cmake")
  message(FATAL_ERROR
    "Set -DPACKTHERM_SOURCES=DIR, where DIR comes from: packtherm build PACK --board BOARD -o DIR")
endif()
include("${PACKTHERM_SOURCES}/fw_build.cmake")
if(FW_OWN_BOARD AND NOT PACKTHERM_BOARD_DIR)
  message(FATAL_ERROR "These sources are for a board of your own: set -DPACKTHERM_BOARD_DIR")
endif()

if(NOT FW_CPU STREQUAL "host")
  set(CMAKE_SYSTEM_NAME Generic)
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  set(CMAKE_C_COMPILER_FORCED ON)
  if(NOT CMAKE_C_COMPILER AND NOT PACKTHERM_ZIG)
    set(CMAKE_C_COMPILER arm-none-eabi-gcc)
  endif()
endif()
if(PACKTHERM_ZIG)
  set(CMAKE_C_COMPILER "${PACKTHERM_ZIG}" cc)
  set(CMAKE_C_COMPILER_FORCED ON)
  set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
endif()
project(packtherm_firmware C)

add_compile_options(-std=c99 -O2 -ffp-contract=fast
  -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow
  -pedantic-errors -Werror "-ffile-prefix-map=${PACKTHERM_SOURCES}=.")

# A file of the board hides the one of the same name in its base.
set(board_folders ${FW_BOARD_BASES})
list(TRANSFORM board_folders PREPEND "${PROJECT_SOURCE_DIR}/boards/")
if(FW_OWN_BOARD)
  list(PREPEND board_folders "${PACKTHERM_BOARD_DIR}")
endif()
function(board_file name result)
  foreach(folder IN LISTS board_folders)
    if(EXISTS "${folder}/${name}")
      set(${result} "${folder}/${name}" PARENT_SCOPE)
      return()
    endif()
  endforeach()
  message(FATAL_ERROR "The board has no ${name}")
endfunction()
foreach(name IN LISTS FW_BOARD_SOURCES)
  board_file("${name}" path)
  list(APPEND board_sources "${path}")
endforeach()
include_directories("${PROJECT_SOURCE_DIR}/firmware" ${board_folders})
# Not -I: a pack may share its name with a system header, and its own files are found beside
# fw_config.h in any case.
add_compile_options("SHELL:-idirafter \"${PACKTHERM_SOURCES}\"")

if(NOT FW_CPU STREQUAL "host")
  if(PACKTHERM_ZIG)
    set(cpu_flags ${FW_ZIG_FLAGS})
  else()
    set(cpu_flags ${FW_GCC_FLAGS})
    add_link_options(-nostdlib)
    link_libraries(gcc)
  endif()
  board_file(link.ld board_script)
  file(READ "${PACKTHERM_SOURCES}/fw_memory.ld" memory)
  file(READ "${board_script}" sections)
  file(WRITE "${PROJECT_BINARY_DIR}/image.ld" "${memory}\n${sections}")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS
    "${PACKTHERM_SOURCES}/fw_memory.ld" "${board_script}")
  add_compile_options(${cpu_flags} -ffreestanding -ffunction-sections -fdata-sections)
  add_link_options(${cpu_flags} -Wl,--gc-sections -Wl,-T,image.ld)
endif()

set(node_sources fw_cell.c fw_link.c fw_main.c fw_neighbours.c fw_node.c fw_report.c fw_sensors.c)
set(shared_sources fw_frame.c fw_value.c)
list(TRANSFORM node_sources PREPEND "${PROJECT_SOURCE_DIR}/firmware/")
list(TRANSFORM shared_sources PREPEND "${PROJECT_SOURCE_DIR}/firmware/")
list(TRANSFORM FW_PACK_SOURCES PREPEND "${PACKTHERM_SOURCES}/")
add_library(shared OBJECT ${shared_sources} ${board_sources} ${FW_PACK_SOURCES})

foreach(kind RANGE 1 ${FW_KINDS})
  set(image kind${kind})
  add_executable(${image} ${node_sources} "${PACKTHERM_SOURCES}/${FW_PREFIX}_${image}.c")
  set_target_properties(${image} PROPERTIES SUFFIX .elf)
  target_compile_definitions(${image} PRIVATE FW_KIND=${kind})
  target_link_libraries(${image} PRIVATE shared)
  if(NOT FW_CPU STREQUAL "host")
    set_target_properties(${image} PROPERTIES LINK_DEPENDS "${PROJECT_BINARY_DIR}/image.ld")
  endif()
endforeach()
