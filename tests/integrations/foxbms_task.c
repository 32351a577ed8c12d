/* Plays ROWS to the adapter, as a Linux program for Arm without a C library. Writes each step's
 * hot spots, and then the bytes of stack that the adapter took, all as floats. */
#include "database.h"
#include "pack_module.h"
#include "rows.h"

#define INVALID 9999
#define PAINTED_WORDS 1024
#define PAINT 0x5aa5c33cu

STD_RETURN_TYPE_e PTH_Initialize(void);
void PTH_Step(void);
extern pack_output_t pth_output;

static const int32_t rows[][1 + PACK_GROUPS + PACK_SENSORS] = ROWS;
static unsigned row;

STD_RETURN_TYPE_e DATA_READ_DATA(DATA_BLOCK_CELL_TEMPERATURE_s *t, DATA_BLOCK_CELL_VOLTAGE_s *v,
                                 DATA_BLOCK_PACK_VALUES_s *p)
{
    const int32_t *next = rows[row];
    p->invalidStringCurrent[0] = *next == INVALID;
    p->stringCurrent_mA[0] = *next++;
    for (int i = 0; i < PACK_GROUPS; i++) {
        v->invalidCellVoltage[0][0][i] = *next == INVALID;
        v->cellVoltage_mV[0][0][i] = (int16_t)*next++;
    }
    for (int i = 0; i < PACK_SENSORS; i++) {
        t->invalidCellTemperature[0][0][i] = *next == INVALID;
        t->cellTemperature_ddegC[0][0][i] = (int16_t)*next++;
    }
    return STD_OK;
}

static void system_call(int number, int first, const void *bytes, unsigned count)
{
    register int r0 __asm__("r0") = first;
    register const void *r1 __asm__("r1") = bytes;
    register unsigned r2 __asm__("r2") = count;
    register int r7 __asm__("r7") = number;
    __asm__ volatile("svc 0" : "+r"(r0) : "r"(r1), "r"(r2), "r"(r7) : "memory");
}

void _start(void)
{
    enum {
        EXIT = 1,
        WRITE = 4
    };
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; i++) {
        top[-i] = PAINT;
    }
    (void)PTH_Initialize();
    for (row = 0; row < sizeof rows / sizeof *rows; row++) {
        PTH_Step();
        system_call(WRITE, 1, pth_output.max_C, sizeof pth_output.max_C);
    }
    int words = PAINTED_WORDS;
    while (top[-words] == PAINT) {
        words--;
    }
    const float stack_bytes = 4.0f * (float)words;
    system_call(WRITE, 1, &stack_bytes, sizeof stack_bytes);
    system_call(EXIT, 0, 0, 0);
}
