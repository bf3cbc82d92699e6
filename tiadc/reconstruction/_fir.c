/* The corrector's inner loop: an FIR filter whose taps repeat every K samples.
 *
 *     out[n] = bias[n mod K] + sum over j of taps[j][n mod K] * in[n - L/2 + j]
 *
 * It needs the vector types of GCC or Clang, and nothing of Python: _compiled.py calls it through ctypes.
 * The record is cut into tiles that are tied to sample numbers. So each output is made by the same
 * instructions however the record arrives, and a stream equals the whole record exactly.
 *
 * The file includes itself, to compile its second half for each instruction set and precision.
 */
#ifndef FILTER
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__ /* Only loops that are fully unrolled let the sums stay in registers. */
#define UNROLLED _Pragma("clang loop unroll(full)") for
#else
#define UNROLLED _Pragma("GCC unroll 16") for
#endif
#define JOIN(a, b) a##b
#define NAMED(a, b) JOIN(a, b)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum { ROW = 256 };       /* About so many samples make a row, and a few rows make a tile. */
enum { CACHE_LINE = 64 }; /* Bytes. */

/* `table` has shape (outputs, length + 1, width): the taps and then the bias, with phase i mod K in column i.
 * The width is one vector where K divides that, and otherwise at least K and four vectors. */
struct bank {
    const void *table;
    int64_t branches, outputs, length, width;
};

/* The widest vectors that this processor has, in bits. */
int widest_vector(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw")) return 512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 256;
#endif
    return 128;
}

/* Ask for memory early, so that it arrives during the arithmetic. An address past the record is harmless. */
INLINE void prefetch(const void *samples, int64_t offset, int64_t bytes) {
    for (int64_t i = 0; i < bytes; i += CACHE_LINE) __builtin_prefetch((const void *)((uintptr_t)samples + offset + i));
}

#define BYTES 16
#define TARGET
#define FILTER filter_128_
#include "_fir.c"

#ifdef __x86_64__
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define FILTER filter_256_
#include "_fir.c"

#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512bw,fma")))
#define FILTER filter_512_
#include "_fir.c"
#endif

#elif !defined(REAL) /* One instruction set, in both precisions. */
#define REAL float
#include "_fir.c"
#define REAL double
#include "_fir.c"
#undef BYTES
#undef TARGET
#undef FILTER

#else /* One instruction set and one precision. */
#define OWN(name) NAMED(NAMED(FILTER, REAL), name)
#define LANES (BYTES / (int)sizeof(REAL))
#define ROWS (BYTES == 64 ? 4 : 2)  /* The sums must fit in the registers: 32 with AVX-512, or else 16. */
#define WIDE (BYTES == 64 ? 12 : 8) /* The vectors in a block of one row. */
#define VECTOR OWN(_vector)
#define AT(pointer) (*(VECTOR *)(pointer))
typedef REAL VECTOR __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));

/* Add `count` taps, each a vector later than the last, to a block of sums. An unaligned load is slow, so each
 * one serves all of those taps. A block has one row where K divides a vector, and its columns then share taps. */
INLINE TARGET void OWN(_add)(VECTOR *sums, const REAL *in, const REAL *taps, int64_t row, int64_t width,
                             const int rows, const int columns, const int count) {
    UNROLLED (int shift = 0; shift < columns + count - 1; shift++) {
        VECTOR samples[ROWS];
        UNROLLED (int r = 0; r < rows; r++) samples[r] = AT(in + r * row + shift * LANES);
        UNROLLED (int t = 0; t < count; t++) {
            const int c = shift - t;
            if (c < 0 || c >= columns) continue;
            const VECTOR tap = AT(taps + (t * width + (rows > 1 ? c : 0)) * LANES);
            UNROLLED (int r = 0; r < rows; r++) sums[r * columns + c] += tap * samples[r];
        }
    }
}

/* Make `columns` vectors of outputs in each of `rows` rows. Rows are whole frames apart, so they share taps. */
INLINE TARGET void OWN(_block)(REAL *out, const REAL *in, const REAL *taps, int64_t row, const struct bank *bank,
                               const int rows, const int columns) {
    const int64_t length = bank->length, width = bank->width;
    VECTOR sums[16];
    UNROLLED (int i = 0; i < rows * columns; i++) sums[i] = (VECTOR){0};
#define ADD(count) OWN(_add)(sums, in + j, taps + j * width, row, width, rows, columns, count)
    for (int64_t lane = 0; lane < LANES; lane++) {
        int64_t j = lane;
        for (; j + 3 * LANES < length; j += 4 * LANES) ADD(4);
        if (j + 2 * LANES < length) ADD(3);
        else if (j + LANES < length) ADD(2);
        else if (j < length) ADD(1);
    }
    UNROLLED (int i = 0; i < rows * columns; i++) {
        const int c = i % columns;
        AT(out + i / columns * row + c * LANES) = sums[i] + AT(taps + length * width + (rows > 1 ? c : 0) * LANES);
    }
}

/* Copy `count` samples from index `from` on, with zeros where there are none. `type` is NumPy's character. */
INLINE TARGET void OWN(_fetch)(REAL *restrict to, int64_t count, const void *samples, int type, int64_t size,
                               int64_t from) {
    const int64_t low = MIN(MAX(-from, 0), count), high = MAX(MIN(size - from, count), low);
    for (int64_t i = 0; i < low; i++) to[i] = 0;
#define COPY(TYPE) for (int64_t i = low; i < high; i++) to[i] = ((const TYPE *)samples)[from + i]
    switch (type) {
        case 'b': COPY(int8_t); break;
        case 'B': COPY(uint8_t); break;
        case 'h': COPY(int16_t); break;
        case 'H': COPY(uint16_t); break;
        default: COPY(REAL);
    }
    for (int64_t i = high; i < count; i++) to[i] = 0;
}

/* Write the outputs of samples `first` to `last`, given `size` samples from number `start` on. */
TARGET void OWN()(const struct bank *bank, const void *samples, int type, int64_t size, int64_t start,
                  int64_t first, int64_t last, REAL *out) {
    const int64_t branches = bank->branches, outputs = bank->outputs, length = bank->length;
    const int64_t item = type == 'b' || type == 'B' ? 1 : type == 'h' || type == 'H' ? 2 : sizeof(REAL);
    const int one_row = LANES % branches == 0;
    const int64_t row = one_row ? 4 * WIDE * LANES : MAX(ROW / branches, 1) * branches;
    const int64_t tile = one_row ? row : ROWS * row, overrun = one_row ? 0 : 4 * LANES, span = tile + overrun;
    REAL in[span + length] __attribute__((aligned(64))), part[span] __attribute__((aligned(64)));

    for (int64_t begin = first / tile * tile; begin < last; begin += tile) {
        OWN(_fetch)(in, span + length - 1, samples, type, size, begin - length / 2 - start);
        const int64_t next = begin + span + length / 2 - start;
        const int direct = outputs == 1 && begin >= first && begin + span <= last;
        REAL *made = direct ? out + (begin - first) : part;
        const int64_t low = MAX(first - begin, 0), high = MIN(last - begin, tile);
        for (int64_t u = 0; u < outputs; u++) {
            const REAL *taps = (const REAL *)bank->table + u * (length + 1) * bank->width;
            if (one_row)
                for (int64_t i = low - low % (WIDE * LANES); i < high; i += WIDE * LANES) {
                    prefetch(samples, (next + i) * item, WIDE * LANES * item);
                    if (direct) prefetch(made, (tile + i) * sizeof(REAL), WIDE * BYTES);
                    OWN(_block)(made + i, in + i, taps, 0, bank, 1, WIDE);
                }
            else
                for (int64_t i = 0; i < row; i += 4 * LANES) {
                    prefetch(samples, (next + ROWS * i) * item, ROWS * 4 * LANES * item);
                    OWN(_block)(made + i, in + i, taps + i % branches, row, bank, ROWS, 4);
                }
            if (!direct)
                for (int64_t i = low; i < high; i++) out[(begin - first + i) * outputs + u] = part[i];
        }
    }
}
#undef REAL
#endif
