/* A stand-in for foxBMS's header of this name. */
#include "database.h"

bool DATA_EntryUpdatedWithinInterval(header_t header, uint32_t interval_ms);
