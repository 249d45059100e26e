#include "tests/support/chance.h"

#include <endian.h>
#include <string.h>
#include <sys/param.h>
#include <xxhash.h>

uint64_t chance_next(struct chance *chance) {
        /* A hash of a counter. The step is large and odd, so that neighbouring seeds share no stretch of numbers. */
        chance->state += UINT64_C(0x9e3779b97f4a7c15);
        uint64_t counter = htole64(chance->state);

        return XXH3_64bits(&counter, sizeof(counter));
}

uint64_t chance_below(struct chance *chance, uint64_t limit) {
        return chance_next(chance) % limit;
}

uint64_t chance_between(struct chance *chance, uint64_t low, uint64_t high) {
        return low + chance_below(chance, high - low + 1);
}

bool chance_one_in(struct chance *chance, uint64_t odds) {
        return odds > 0 && chance_below(chance, odds) == 0;
}

void chance_fill(struct chance *chance, void *ret, size_t size) {
        uint8_t *bytes = ret;
        uint64_t word;

        for (; size >= sizeof(word); bytes += sizeof(word), size -= sizeof(word)) {
                word = htole64(chance_next(chance));
                memcpy(bytes, &word, sizeof(word));
        }
        if (size > 0) {
                word = htole64(chance_next(chance));
                memcpy(bytes, &word, size);
        }
}

void chance_fill_text(struct chance *chance, void *ret, size_t size) {
        enum { WORDS = 200, WORD_SIZE = 8 };

        for (size_t at = 0; at < size; at += WORD_SIZE) {
                struct chance word = { chance_below(chance, WORDS) };
                uint64_t letters = chance_next(&word);

                memcpy((uint8_t *) ret + at, &letters, MIN(WORD_SIZE, size - at));
        }
}
