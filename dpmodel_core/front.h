/* The innermost loop of a dense front. */
#ifndef DPMODEL_FRONT_H
#define DPMODEL_FRONT_H

#include <stdint.h>

#include "runtime.h"

#ifdef __GNUC__
#define ALWAYS_INLINE static inline __attribute__((always_inline))
typedef double four_doubles __attribute__((vector_size(32), aligned(8), may_alias));

/* C += A B on `rows` rows and 4 * `groups` columns, which stay in registers throughout. */
ALWAYS_INLINE void add_tile(
    int rows, int groups, int k, const double *a, const double *b, double *c, int64_t step)
{
    four_doubles sums[4][2];
    for (int i = 0; i < rows; i++)
        for (int g = 0; g < groups; g++)
            sums[i][g] = *(four_doubles *)(c + i * step + 4 * g);
    for (int p = 0; p < k; p++)
        for (int i = 0; i < rows; i++)
            for (int g = 0; g < groups; g++)
                sums[i][g] += a[i * step + p] * *(const four_doubles *)(b + p * step + 4 * g);
    for (int i = 0; i < rows; i++)
        for (int g = 0; g < groups; g++)
            *(four_doubles *)(c + i * step + 4 * g) = sums[i][g];
}
#else
#define ALWAYS_INLINE static inline
#endif

ALWAYS_INLINE void add_strip(
    int rows, int n, int k, const double *a, const double *b, double *c, int64_t step)
{
    int j = 0;
#ifdef __GNUC__
    for (; j + 8 <= n; j += 8)
        add_tile(rows, 2, k, a, b + j, c + j, step);
    for (; j + 4 <= n; j += 4)
        add_tile(rows, 1, k, a, b + j, c + j, step);
#endif
    for (; j < n; j++) {
        double sums[4];
        for (int i = 0; i < rows; i++)
            sums[i] = c[i * step + j];
        for (int p = 0; p < k; p++)
            for (int i = 0; i < rows; i++)
                sums[i] += a[i * step + p] * b[p * step + j];
        for (int i = 0; i < rows; i++)
            c[i * step + j] = sums[i];
    }
}

/* C += A B, for blocks too small to repay a call to the BLAS. All rows are `step` apart. */
VECTORISED static void dpmodel_add_small_product(
    int m, int n, int k, const double *a, const double *b, double *c, int64_t step)
{
    int i = 0;
    for (; i + 4 <= m; i += 4)
        add_strip(4, n, k, a + i * step, b, c + i * step, step);
    for (; i < m; i++)
        add_strip(1, n, k, a + i * step, b, c + i * step, step);
}

#endif
