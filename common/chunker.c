/* A gear hash with FastCDC's two thresholds. Every number here is part of the format: with others, equal data would be
 * cut differently, and be stored and sent again. */
#include "common/chunker.h"

#define CHUNK_SIZE_USUAL (128 * KIB)
/* The hash shifts by one bit for each byte, and so depends on this many. */
#define WINDOW_SIZE 64
/* A cut is unlikely before the usual size and likely after it, which keeps the sizes close together. */
#define THRESHOLD_EARLY (UINT64_C(1) << (64 - 17))
#define THRESHOLD_LATE (UINT64_C(1) << (64 - 14))

/* The first outputs of SplitMix64 from the state 0. Working them out costs a few thousandths of one cut. */
static void fill_gear(uint64_t gear[256]) {
        uint64_t state = 0;

        for (size_t i = 0; i < 256; i++) {
                uint64_t value = state += UINT64_C(0x9e3779b97f4a7c15);
                value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
                value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
                gear[i] = value ^ (value >> 31);
        }
}

/* The first length in [from, to) whose last bytes hash below threshold; else to. */
static size_t find_cut(const uint64_t gear[256], const uint8_t *data, size_t from, size_t to, uint64_t threshold) {
        uint64_t hash = 0;

        for (size_t i = from - WINDOW_SIZE; i < from; i++)
                hash = (hash << 1) + gear[data[i]];
#pragma GCC unroll 8
        for (size_t length = from; length < to; length++) {
                if (hash < threshold)
                        return length;
                hash = (hash << 1) + gear[data[length]];
        }
        return to;
}

size_t chunker_cut(struct bytes data) {
        if (data.size <= CHUNK_SIZE_MIN)
                return data.size;

        uint64_t gear[256];
        fill_gear(gear);

        size_t usual = MIN(data.size, CHUNK_SIZE_USUAL);
        size_t length = find_cut(gear, data.data, CHUNK_SIZE_MIN, usual, THRESHOLD_EARLY);
        if (length < usual)
                return length;
        return find_cut(gear, data.data, usual, MIN(data.size, CHUNK_SIZE_MAX), THRESHOLD_LATE);
}
