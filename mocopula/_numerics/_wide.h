/* Wider vector code is chosen at run time. The same operations give the same bits. */

#ifndef MOCOPULA_WIDE_H
#define MOCOPULA_WIDE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
/* A short loop that is unrolled first may not be vectorised. */
#define KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define ALWAYS_INLINE static inline
#define KEEP_LOOP
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_MSC_VER)
#include <immintrin.h>
#define HAS_AVX2 1
#define WIDE static __attribute__((target("avx2"), unused))
static inline int has_wide(void) { return __builtin_cpu_supports("avx2"); }

/* Entries k and k + 1 of four rows, each in one vector. */
#define TRANSPOSE(rows, k, even, odd) do { \
    __m256d one = _mm256_insertf128_pd( \
        _mm256_castpd128_pd256(_mm_loadu_pd(rows[0] + k)), _mm_loadu_pd(rows[2] + k), 1); \
    __m256d other = _mm256_insertf128_pd( \
        _mm256_castpd128_pd256(_mm_loadu_pd(rows[1] + k)), _mm_loadu_pd(rows[3] + k), 1); \
    even = _mm256_unpacklo_pd(one, other), odd = _mm256_unpackhi_pd(one, other); \
} while (0)

#else
#define HAS_AVX2 0
#define WIDE static
static inline int has_wide(void) { return 0; }
#endif

ALWAYS_INLINE uint64_t bits_of(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }
ALWAYS_INLINE double double_of(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }

/* For ?: compilers keep a branch where an operand could trap, and then do not vectorise. */
ALWAYS_INLINE double choose(int condition, double if_so, double otherwise) {
    uint64_t mask = -(uint64_t) condition;
    return double_of((bits_of(if_so) & mask) | (bits_of(otherwise) & ~mask));
}

/* Four numbers that go through the same operations, or one where the compiler has no vectors. */
#if defined(__GNUC__)
#define LANES 4
typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define LANE(lanes, k) (lanes)[k]
#define GATHER(start, at) (Lanes) {(start)[at[0]], (start)[at[1]], (start)[at[2]], (start)[at[3]]}
#define ANY(holds) (((holds)[0] | (holds)[1] | (holds)[2] | (holds)[3]) != 0)
#else
#define LANES 1
typedef double Lanes;
#define LANE(lanes, k) (lanes)
#define GATHER(start, at) (start)[at[0]]
#define ANY(holds) (holds)
#endif

#endif
