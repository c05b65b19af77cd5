/* The inner loops of single-precision sweeps. A slice is eight rows, stored column by column. */
#ifndef DPMODEL_SLICES_H
#define DPMODEL_SLICES_H

#include <stdint.h>
#include <string.h>

#include "runtime.h"

/* out = rows times x, for the rows of slices first..end - 1. */
VECTORISED static void dpmodel_multiply_slices(
    int64_t first, int64_t end, const int64_t *starts, const int32_t *indices, const float *values,
    const float *x, float *out)
{
    for (int64_t slice = first; slice < end; slice++) {
#ifdef __GNUC__
        float __attribute__((vector_size(32))) sums = {0}, chances;
        for (int64_t p = starts[slice]; p < starts[slice + 1]; p += 8) {
            const int32_t *j = indices + p;
            memcpy(&chances, values + p, sizeof chances);
            sums += chances * (__typeof__(sums)){
                x[j[0]], x[j[1]], x[j[2]], x[j[3]], x[j[4]], x[j[5]], x[j[6]], x[j[7]]};
        }
#else
        float sums[8] = {0};
        for (int64_t p = starts[slice]; p < starts[slice + 1]; p++)
            sums[p % 8] += values[p] * x[indices[p]];
#endif
        memcpy(out + 8 * slice, &sums, sizeof sums);
    }
}

/* x -= level * lift, then u += x. Gives the sum of x and that of its squares. */
VECTORISED static void dpmodel_take_residual(
    int64_t n_slices, float level, const float *restrict lift, float *restrict x,
    double *restrict u, double *sum, double *squares)
{
    double sums[8] = {0}, square_sums[8] = {0};
    for (int64_t i = 0; i < 8 * n_slices; i++) {
        x[i] -= level * lift[i];
        u[i] += x[i];
    }
    for (int64_t i = 0; i < 8 * n_slices; i += 8)
        for (int lane = 0; lane < 8; lane++) {
            sums[lane] += x[i + lane];
            square_sums[lane] += (double)x[i + lane] * x[i + lane];
        }
    *sum = *squares = 0;
    for (int lane = 0; lane < 8; lane++) {
        *sum += sums[lane];
        *squares += square_sums[lane];
    }
}

#endif
