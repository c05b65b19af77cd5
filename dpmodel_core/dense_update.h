/* The inner loops of the dense finish. A panel holds `count` lines, `stride` apart. Each entry
   takes its terms one at a time and in order, so every instruction set gives the same bits. */
#ifndef DPMODEL_DENSE_UPDATE_H
#define DPMODEL_DENSE_UPDATE_H

#include <stdint.h>

#include "runtime.h"

#ifdef __GNUC__
typedef double Pack __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef double Pack;
#endif

enum {
    TILE_ROWS = 4,
    TILE_COLUMNS = 8,
    TILE_PACKS = TILE_COLUMNS * sizeof(double) / sizeof(Pack),
    MAX_PANEL = 64
};

/* out[:m] -= sum over s of weights[s * stride] * (line s of the panel) */
VECTORISED static void subtract_panel(double *out, int32_t m, const double *panel,
                                      const double *weights, int count, int64_t stride)
{
    for (int s = 0; s < count; s++) {
        const double weight = weights[s * stride], *line = panel + s * stride;
        if (weight != 0)
            for (int32_t j = 0; j < m; j++)
                out[j] -= weight * line[j];
    }
}

/* a[i, :m] -= sum over s of lower[s, i] * upper[s, :m], for the first TILE_ROWS rows i. It works
   on whole tiles, so all rows must be padded to a multiple of TILE_COLUMNS. */
VECTORISED static void update_strip(double *a, int32_t m, const double *lower,
                                    const double *upper, int count, int64_t stride)
{
    double weights[MAX_PANEL][TILE_ROWS];
    const double *lines[MAX_PANEL];
    int kept = 0;
    for (int s = 0; s < count; s++) { /* leave out the steps that miss this strip */
        int touches = 0;
        for (int i = 0; i < TILE_ROWS; i++)
            touches |= (weights[kept][i] = lower[s * stride + i]) != 0;
        lines[kept] = upper + s * stride;
        kept += touches;
    }
    for (int64_t first = 0; kept > 0 && first < m; first += TILE_COLUMNS) {
        Pack tile[TILE_ROWS][TILE_PACKS];
        for (int i = 0; i < TILE_ROWS; i++)
            for (int j = 0; j < TILE_PACKS; j++)
                tile[i][j] = ((Pack *)(a + i * stride + first))[j];
        for (int s = 0; s < kept; s++)
            for (int i = 0; i < TILE_ROWS; i++)
                for (int j = 0; j < TILE_PACKS; j++)
                    tile[i][j] -= weights[s][i] * ((const Pack *)(lines[s] + first))[j];
        for (int i = 0; i < TILE_ROWS; i++)
            for (int j = 0; j < TILE_PACKS; j++)
                ((Pack *)(a + i * stride + first))[j] = tile[i][j];
    }
}

#endif
