#include "tests/sim/ledger.h"

#include <stdio.h>

#include "tests/support/test.h"

static struct content *draft_new(size_t count) {
        struct content *draft = memory_zeroed(1, sizeof(*draft) + count * sizeof(uint32_t));

        draft->count = count;
        return draft;
}

/* Consumes draft. */
static struct content *enter(struct ledger *ledger, struct content *draft) {
        size_t size = draft->count * sizeof(uint32_t);
        struct content *known;

        HASH_FIND(hh, ledger->contents, draft->cells, size, known);
        if (known) {
                free(draft);
                return known;
        }
        draft->number = HASH_COUNT(ledger->contents);
        HASH_ADD_KEYPTR(hh, ledger->contents, draft->cells, size, draft);
        return draft;
}

struct ledger *ledger_new(void) {
        struct ledger *ledger = NEW(struct ledger);

        ARRAY_APPEND(&ledger->cells, (struct cell){ 0 });
        ledger->empty = ledger_zeros(ledger, 0);
        ledger->empty->existed = ledger->empty->shared = true;
        return ledger;
}

void ledger_free(struct ledger *ledger) {
        struct content *content = ledger->contents;

        HASH_CLEAR(hh, ledger->contents);
        while (content) {
                struct content *next = content->hh.next;

                free(content);
                content = next;
        }
        free(ledger->cells.items);
        free(ledger);
}

struct content *ledger_mint(struct ledger *ledger, enum machine writer, unsigned step, size_t count) {
        struct content *draft = draft_new(count);

        for (size_t i = 0; i < count; i++) {
                draft->cells[i] = ledger->cells.count;
                ARRAY_APPEND(&ledger->cells, (struct cell){ writer, step });
        }
        return enter(ledger, draft);
}

struct content *ledger_zeros(struct ledger *ledger, size_t count) {
        return enter(ledger, draft_new(count));
}

static struct content *draft_from(const struct content *base, size_t count) {
        struct content *draft = draft_new(count);

        memcpy(draft->cells, base->cells, MIN(count, base->count) * sizeof(uint32_t));
        return draft;
}

struct content *ledger_overwrite(struct ledger *ledger, const struct content *base, size_t offset,
                                 const struct content *data) {
        struct content *draft = draft_from(base, MAX(base->count, offset + data->count));

        memcpy(draft->cells + offset, data->cells, data->count * sizeof(uint32_t));
        return enter(ledger, draft);
}

struct content *ledger_resize(struct ledger *ledger, const struct content *base, size_t count) {
        return enter(ledger, draft_from(base, count));
}

/* Stretches of text and of noise take turns, so that a slow link compresses some writes and gives up on others. */
static void spell_cell(uint32_t cell, uint8_t ret[CELL_SIZE]) {
        enum { STRETCH = 2048 };

        if (cell == 0)
                memset(ret, 0, CELL_SIZE);
        else if (cell / STRETCH % 2 == 0)
                chance_fill_text(&(struct chance){ cell }, ret, CELL_SIZE);
        else
                chance_fill(&(struct chance){ cell }, ret, CELL_SIZE);
        for (size_t i = 0; i < sizeof(cell); i++)
                ret[i] = cell >> (8 * i);
}

struct payload *content_bytes(const struct content *content) {
        struct payload *bytes = payload_new(content->count * CELL_SIZE);

        for (size_t i = 0; i < content->count; i++)
                spell_cell(content->cells[i], payload_data(bytes) + i * CELL_SIZE);
        return bytes;
}

char *content_text(const struct content *content) {
        char *text;
        size_t size;
        FILE *stream = open_memstream(&text, &size);

        assert_non_null(stream);
        fputc('[', stream);
        for (size_t at = 0, length; at < content->count; at += length) {
                uint32_t first = content->cells[at];

                for (length = 1; at + length < content->count; length++)
                        if (content->cells[at + length] != (first == 0 ? 0 : first + length))
                                break;
                fprintf(stream, "%s%u+%zu", at > 0 ? " " : "", first, length);
        }
        fputc(']', stream);
        fclose(stream);
        return text;
}

static struct content *parse(struct ledger *ledger, struct bytes bytes, const char *where) {
        if (bytes.size % CELL_SIZE != 0)
                FAIL("wrong bytes: %s ends within a cell, after %zu bytes", where, bytes.size);

        struct content *draft = draft_new(bytes.size / CELL_SIZE);

        for (size_t at = 0; at < draft->count; at++) {
                const uint8_t *got = bytes.data + at * CELL_SIZE;
                uint8_t expected[CELL_SIZE];

                for (size_t i = 0; i < sizeof(uint32_t); i++)
                        draft->cells[at] |= (uint32_t) got[i] << (8 * i);
                spell_cell(draft->cells[at], expected);
                if (memcmp(got, expected, CELL_SIZE) != 0)
                        FAIL("wrong bytes: nobody wrote cell %zu of %s", at, where);
        }
        return enter(ledger, draft);
}

struct content *ledger_recognise(struct ledger *ledger, struct bytes whole, const char *where) {
        struct content *content = parse(ledger, whole, where);

        if (!content->existed)
                FAIL("wrong bytes: %s is %s, which no file has ever been", where, content_text(content));
        return content;
}

void ledger_recognise_part(struct ledger *ledger, size_t offset, struct bytes part, const char *where) {
        const struct content *got = parse(ledger, part, where);

        for (const struct content *known = ledger->contents; known && got->count > 0; known = known->hh.next)
                if (known->existed && known->count >= offset + got->count &&
                    memcmp(known->cells + offset, got->cells, got->count * sizeof(uint32_t)) == 0)
                        return;
        if (got->count > 0)
                FAIL("wrong bytes: %s has %s at cell %zu, as no file ever had", where, content_text(got), offset);
}

void ledger_acknowledge(struct ledger *ledger, const struct content *data) {
        for (size_t i = 0; i < data->count; i++)
                ledger->cells.items[data->cells[i]].safety = SAFE_FROM_CRASH;
}

void ledger_give_up(struct ledger *ledger, const struct content *before, const struct content *after) {
        for (size_t i = 0; i < before->count; i++)
                if (i >= after->count || after->cells[i] != before->cells[i])
                        ledger->cells.items[before->cells[i]].safety = 0;
}

void ledger_secure(struct ledger *ledger, enum machine client, enum safety safety) {
        ARRAY_FOREACH (cell, &ledger->cells)
                if (cell->writer == client && cell->safety != 0)
                        cell->safety = MAX(cell->safety, safety);
}

void ledger_endanger(struct ledger *ledger, enum machine client, enum safety needed) {
        ARRAY_FOREACH (cell, &ledger->cells)
                if (cell->writer == client && cell->safety < needed)
                        cell->safety = 0;
}

void ledger_find(struct ledger *ledger, const struct content *content) {
        for (size_t i = 0; i < content->count; i++)
                ledger->cells.items[content->cells[i]].found = true;
}

void ledger_check_all_found(struct ledger *ledger) {
        ARRAY_FOREACH (cell, &ledger->cells) {
                if (cell->safety != 0 && !cell->found)
                        FAIL("lost write: no file has cell %td, which %s wrote in step %u", cell - ledger->cells.items,
                             sim_name(cell->writer), cell->step);
                cell->found = false;
        }
}
