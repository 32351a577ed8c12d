/* Follows fw_memory.ld, which gives FLASH, RAM and link_stack_bytes.
 * The stack lies at the bottom of RAM, so that an overflow faults and cannot spoil an estimate. */
ENTRY(stm32_reset_handler)

SECTIONS
{
    .text : {
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.*)
        . = ALIGN(4);
    } > FLASH

    .stack (NOLOAD) : {
        . += link_stack_bytes;
        . = ALIGN(8);
        link_stack_top = .;
    } > RAM

    .bss (NOLOAD) : ALIGN(4) {
        link_bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        link_bss_end = .;
    } > RAM

    .data : ALIGN(4) {
        link_data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        link_data_end = .;
    } > RAM AT > FLASH
    link_data_load = LOADADDR(.data);

    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}
