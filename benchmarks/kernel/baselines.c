/* The filter's equations alone, written the two usual ways. tables.h holds one cell's matrices:
 * [F G] as one matrix over the state followed by the inputs, then H and K. */
#include <stdint.h>

#include "tables.h"

float cell_x[NODES + INPUTS];
float cell_y[SENSORS];
static float ahead[NODES], innovation[SENSORS];

void cell_step(void);

#if DENSE
#include "arm_math.h"

void cell_step(void)
{
    static const arm_matrix_instance_f32 transition = {NODES, NODES + INPUTS, (float *)FG};
    static const arm_matrix_instance_f32 observation = {SENSORS, NODES, (float *)H};
    static const arm_matrix_instance_f32 gain = {NODES, SENSORS, (float *)K};
    arm_mat_vec_mult_f32(&transition, cell_x, ahead);
    arm_mat_vec_mult_f32(&observation, ahead, innovation);
    arm_sub_f32(cell_y, innovation, innovation, SENSORS);
    arm_mat_vec_mult_f32(&gain, innovation, cell_x);
    arm_add_f32(cell_x, ahead, cell_x, NODES);
}
#else
static float row_times(const uint16_t *start, const uint16_t *column, const float *value,
                       const float *vector)
{
    float sum = 0.0f;
    for (int i = start[0]; i < start[1]; i++) {
        sum += value[i] * vector[column[i]];
    }
    return sum;
}

void cell_step(void)
{
    for (int i = 0; i < NODES; i++) {
        ahead[i] = row_times(&FG_start[i], FG_column, FG, cell_x);
    }
    for (int i = 0; i < SENSORS; i++) {
        innovation[i] = cell_y[i] - row_times(&H_start[i], H_column, H, ahead);
    }
    for (int i = 0; i < NODES; i++) {
        cell_x[i] = ahead[i] + row_times(&K_start[i], K_column, K, innovation);
    }
}
#endif
