/* Plays ROWS to the adapter, as a Linux program for Arm without a C library. Writes each step's
 * hot spots and alarms, and then the bytes of stack that the adapter took, all as floats. */
#include "database_helper.h"
#include "pack_module.h"
#include "rows.h"

#define INVALID 9999
#define STOPPED 9998 /* in a table's first value: its driver has not written it */
#define PAINTED_WORDS 1024
#define PAINT 0x5aa5c33cu

STD_RETURN_TYPE_e PTH_Initialize(void);
void PTH_Step(void);
extern pack_output_t pth_output;

static const int32_t rows[][1 + PACK_GROUPS + PACK_SENSORS] = ROWS;
static unsigned row;

bool DATA_EntryUpdatedWithinInterval(header_t header, uint32_t interval_ms)
{
    return header.timestamp != 0u && 1000u * row + 100u - header.timestamp <= interval_ms;
}

/* Whether the driver has written the table since the last step; if so, it did that 50 ms ago. */
static bool written(header_t *header, const int32_t *values)
{
    if (*values != STOPPED) {
        header->timestamp = 1000u * row + 50u;
    }
    return *values != STOPPED;
}

/* The plausibility check of the validated tables, which compares a value with the mean. */
static bool outlier(const int32_t *values, int count, int index, int32_t tolerance)
{
    int32_t excess = 0;
    int32_t allowed = 0;
    for (int i = 0; i < count; i++) {
        excess += values[i] == INVALID ? 0 : values[index] - values[i];
        allowed += values[i] == INVALID ? 0 : tolerance;
    }
    return excess > allowed || excess < -allowed;
}

STD_RETURN_TYPE_e DATA_READ_DATA(DATA_BLOCK_CELL_TEMPERATURE_s *t, DATA_BLOCK_CELL_VOLTAGE_s *v,
                                 DATA_BLOCK_PACK_VALUES_s *p)
{
    const int32_t *mA = rows[row], *mV = mA + 1, *ddegC = mV + PACK_GROUPS;
    if (written(&p->header, mA)) {
        p->invalidStringCurrent[0] = *mA == INVALID;
        p->stringCurrent_mA[0] = *mA;
    }
    for (int i = 0; i < PACK_GROUPS && written(&v->header, mV); i++) {
        const bool validated = v->header.uniqueId == DATA_BLOCK_ID_CELL_VOLTAGE;
        v->invalidCellVoltage[0][0][i] =
            mV[i] == INVALID || (validated && outlier(mV, PACK_GROUPS, i, 300));
        v->cellVoltage_mV[0][0][i] = (int16_t)mV[i];
    }
    for (int i = 0; i < PACK_SENSORS && written(&t->header, ddegC); i++) {
        const bool validated = t->header.uniqueId == DATA_BLOCK_ID_CELL_TEMPERATURE;
        t->invalidCellTemperature[0][0][i] =
            ddegC[i] == INVALID || (validated && outlier(ddegC, PACK_SENSORS, i, 100));
        t->cellTemperature_ddegC[0][0][i] = (int16_t)ddegC[i];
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
        for (int cell = 0; cell < PACK_CELLS; cell++) {
            static float alarm;
            alarm = pth_output.alarm[cell];
            system_call(WRITE, 1, &alarm, sizeof alarm);
        }
    }
    int words = PAINTED_WORDS;
    while (top[-words] == PAINT) {
        words--;
    }
    const float stack_bytes = 4.0f * (float)words;
    system_call(WRITE, 1, &stack_bytes, sizeof stack_bytes);
    system_call(EXIT, 0, 0, 0);
}
