/* A stand-in for foxBMS's database: only the names and types that the adapter uses. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    STD_OK,
    STD_NOT_OK
} STD_RETURN_TYPE_e;
enum {
    DATA_BLOCK_ID_CELL_TEMPERATURE,
    DATA_BLOCK_ID_CELL_VOLTAGE,
    DATA_BLOCK_ID_CELL_TEMPERATURE_BASE,
    DATA_BLOCK_ID_CELL_VOLTAGE_BASE,
    DATA_BLOCK_ID_PACK_VALUES
};

typedef struct {
    int uniqueId;
    uint32_t timestamp;
} header_t;

typedef struct {
    header_t header;
    int16_t cellTemperature_ddegC[1][1][8];
    bool invalidCellTemperature[1][1][8];
} DATA_BLOCK_CELL_TEMPERATURE_s;

typedef struct {
    header_t header;
    int16_t cellVoltage_mV[1][1][18];
    bool invalidCellVoltage[1][1][18];
} DATA_BLOCK_CELL_VOLTAGE_s;

typedef struct {
    header_t header;
    int32_t stringCurrent_mA[1];
    uint8_t invalidStringCurrent[1];
} DATA_BLOCK_PACK_VALUES_s;

STD_RETURN_TYPE_e DATA_READ_DATA(DATA_BLOCK_CELL_TEMPERATURE_s *t, DATA_BLOCK_CELL_VOLTAGE_s *v,
                                 DATA_BLOCK_PACK_VALUES_s *p);
