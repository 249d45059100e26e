/* Frames, the outbox that makes them, and the judge of when it should. */
#include <errno.h>
#include <zstd.h>

#include "common/compression.h"
#include "common/outbox.h"
#include "devices/remote_pace.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define MEGABIT ((uint64_t) 125000)

/* An outbox, and the far end of its connection. */
struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct worker *worker;
        struct outbox *outbox;
        ARRAY(struct payload *) added;
        size_t arrived, frames, wire_size;
};

static struct payload *chunk_message(struct chance *chance, size_t size,
                                     void (*fill)(struct chance *, void *, size_t)) {
        CLEANUP(payload_unref) struct payload *data = payload_new(size);

        fill(chance, payload_data(data), size);
        return message_encode(
                &(struct message){ MESSAGE_CHUNK, .chunk = { .verdict = VERDICT_OK, .data = payload_bytes(data) } });
}

static bool on_message(void *context, struct payload *encoded) {
        struct rig *rig = context;

        assert_in_range(rig->arrived, 0, rig->added.count - 1);
        assert_bytes_equal(payload_bytes(encoded), payload_bytes(rig->added.items[rig->arrived]));
        rig->arrived++;
        return true;
}

static void on_frame(void *context, struct payload *encoded) {
        struct rig *rig = context;
        struct message message;

        rig->frames++;
        rig->wire_size += payload_bytes(encoded).size;
        assert_ok(message_decode(payload_bytes(encoded), &message));
        if (message.type == MESSAGE_COMPRESSED)
                assert_ok(compression_unpack(&message, on_message, rig));
        else
                on_message(rig, encoded);
}

static struct rig *rig_new(void) {
        struct rig *rig = NEW(struct rig);

        rig->scheduler = scheduler_new(1);
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->worker = worker_new(virtual_loop_interface(rig->loop), "compress");
        rig->outbox = outbox_new(rig->worker, on_frame, rig);
        outbox_set_compressing(rig->outbox, true);
        return rig;
}

static void rig_free(struct rig *rig) {
        outbox_free(rig->outbox);
        worker_free(rig->worker);
        ARRAY_FOREACH (encoded, &rig->added)
                payload_unref(*encoded);
        free(rig->added.items);
        virtual_loop_free(rig->loop);
        scheduler_free(rig->scheduler);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static void add(struct rig *rig, struct payload *encoded) {
        ARRAY_APPEND(&rig->added, encoded);
        outbox_add(rig->outbox, encoded);
}

static void drain(struct rig *rig) {
        scheduler_run_for(rig->scheduler, MINUTE);
        assert_int_equal(rig->arrived, rig->added.count);
        assert_int_equal(outbox_backlog(rig->outbox), 0);
}

TEST(messages_keep_their_order_whatever_is_compressed) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct chance chance = { 1 };

        for (unsigned i = 0; i < 500; i++) {
                size_t size = chance_between(&chance, 1, chance_one_in(&chance, 8) ? 200 * KIB : 4 * KIB);

                add(rig,
                    chance_one_in(&chance, 6)
                            ? message_encode(&(struct message){ MESSAGE_BARRIER, i })
                            : chunk_message(&chance, size, chance_one_in(&chance, 4) ? chance_fill : chance_fill_text));
                if (chance_one_in(&chance, 10))
                        outbox_set_compressing(rig->outbox, !chance_one_in(&chance, 4));
                if (chance_one_in(&chance, 4))
                        scheduler_step(rig->scheduler, USEC_NEVER);
        }
        drain(rig);
        assert_true(rig->frames < rig->added.count);
}

TEST(small_chunks_of_one_moment_share_a_frame) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct chance chance = { 1 };

        /* Each is too short to repeat a word of its own. */
        for (unsigned i = 0; i < 100; i++)
                add(rig, chunk_message(&chance, 400, chance_fill_text));
        drain(rig);
        assert_int_equal(rig->frames, 1);
        assert_in_range(rig->wire_size, 1, 100 * 400 / 2);
}

TEST(without_compression_a_message_leaves_at_once) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        outbox_set_compressing(rig->outbox, false);
        add(rig, chunk_message(&(struct chance){ 1 }, 100 * KIB, chance_fill_text));
        assert_int_equal(rig->wire_size, payload_bytes(rig->added.items[0]).size);
}

TEST(an_outbox_that_is_freed_during_its_job_sends_nothing) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        for (unsigned i = 0; i < 2; i++)
                add(rig, chunk_message(&(struct chance){ i }, 100 * KIB, chance_fill_text));
        assert_true(scheduler_step(rig->scheduler, USEC_NEVER));
        outbox_free(TAKE(rig->outbox));
        scheduler_run_for(rig->scheduler, MINUTE);
        assert_int_equal(rig->frames, 0);
}

TEST(a_sample_tells_noise_from_text_even_behind_noise) {
        struct chance chance = { 1 };
        CLEANUP(payload_unref) struct payload *noise = chunk_message(&chance, 128 * KIB, chance_fill);
        CLEANUP(payload_unref) struct payload *text = chunk_message(&chance, 128 * KIB, chance_fill_text);

        assert_false(compression_is_promising(&noise, 1));
        assert_null(compression_pack(&noise, 1));
        assert_true(compression_is_promising(&text, 1));
        assert_true(compression_is_promising((struct payload *[]){ noise, text }, 2));
}

static bool count_message(void *count, __attribute__((unused)) struct payload *encoded) {
        ++*(unsigned *) count;
        return true;
}

/* The number of messages, or an error. */
static int unpack(struct bytes encoded) {
        struct message message;
        unsigned count = 0;

        int r = message_decode(encoded, &message);
        if (r >= 0 && message.type == MESSAGE_COMPRESSED)
                r = compression_unpack(&message, count_message, &count);
        assert_true(r >= 0 || count == 0);
        return r < 0 ? r : (int) count;
}

/* A frame of copies of one message, which claims to hold surplus bytes more than it does. */
static int unpack_made_up(enum message_type type, size_t padding, unsigned copies, int surplus) {
        CLEANUP(payload_unref) struct payload *inner = payload_new(3 + padding);
        SCOPED(writer_release) struct writer plain = { 0 }, frame = { 0 };

        memset(payload_data(inner), type, 3 + padding);
        for (unsigned i = 0; i < copies; i++)
                write_bytes(&plain, payload_bytes(inner));
        size_t room = ZSTD_compressBound(plain.size);
        frame.size = ZSTD_compress(writer_extend(&frame, room), room, plain.data, plain.size, 1);

        CLEANUP(payload_unref)
        struct payload *encoded = message_encode(
                &(struct message){ MESSAGE_COMPRESSED, .compressed = { plain.size + surplus, writer_bytes(&frame) } });
        return unpack(payload_bytes(encoded));
}

TEST(a_frame_beyond_the_limits_or_unlike_its_claim_is_refused) {
        assert_int_equal(unpack_made_up(MESSAGE_PUT, 100, COMPRESSED_MESSAGES_MAX, 0), COMPRESSED_MESSAGES_MAX);
        assert_int_equal(unpack_made_up(MESSAGE_PUT, 100, COMPRESSED_MESSAGES_MAX + 1, 0), -EBADMSG);
        assert_int_equal(unpack_made_up(MESSAGE_PUT, COMPRESSED_SIZE_MAX, 1, 0), -EBADMSG);
        assert_int_equal(unpack_made_up(MESSAGE_PUT, COMPRESSED_SIZE_MAX, 1, -1000), -EBADMSG);
        assert_int_equal(unpack_made_up(MESSAGE_PUT, 100, 1, 1), -EBADMSG);
        assert_int_equal(unpack_made_up(MESSAGE_PUT, 100, 0, 0), -EBADMSG);
        assert_int_equal(unpack_made_up(MESSAGE_COMPRESSED, 100, 1, 0), -EBADMSG);
}

TEST(a_damaged_frame_gives_its_one_message_or_none) {
        CLEANUP(payload_unref) struct payload *text = chunk_message(&(struct chance){ 1 }, 2 * KIB, chance_fill_text);
        CLEANUP(payload_unref) struct payload *packed = compression_pack(&text, 1);
        unsigned refused = 0;

        assert_int_equal(unpack(payload_bytes(packed)), 1);
        for (size_t bit = 0; bit < 8 * payload_bytes(packed).size; bit++) {
                payload_data(packed)[bit / 8] ^= 1U << bit % 8;
                int r = unpack(payload_bytes(packed));
                assert_true(r <= 1);
                refused += r < 0;
                payload_data(packed)[bit / 8] ^= 1U << bit % 8;
        }
        assert_true(refused > 0);
}

/* Keeps a link busy with data that shrinks by ratio, at no more than 300 MB/s. Gives the time without compression. */
static usec_t keep_busy(struct pace *pace, uint64_t link_rate, unsigned ratio, usec_t duration) {
        const usec_t step = 10 * MILLISECOND;
        usec_t without = 0;

        for (usec_t elapsed = 0; elapsed < duration; elapsed += step) {
                unsigned shrinks = pace_wants_compression(pace) ? ratio : 1;
                uint64_t plain = MIN(link_rate * shrinks, 2400 * MEGABIT) * step / SECOND;

                without += pace_wants_compression(pace) ? 0 : step;
                pace_note_transfer(pace, plain / shrinks, plain, step);
        }
        return without;
}

TEST(a_fast_link_is_found_out_even_if_compression_leaves_it_idle) {
        struct pace pace = { 0 };

        keep_busy(&pace, 1000 * MEGABIT, 50, 2 * SECOND);
        assert_int_equal(keep_busy(&pace, 1000 * MEGABIT, 50, MINUTE), MINUTE);
}

TEST(trials_cost_a_slow_link_little_and_a_very_slow_one_nothing) {
        assert_in_range(keep_busy(&(struct pace){ 0 }, 100 * MEGABIT, 4, MINUTE), 1, MINUTE / 20);
        assert_int_equal(keep_busy(&(struct pace){ 0 }, 10 * MEGABIT, 4, MINUTE), 0);
}

TEST(a_hiccup_does_not_make_a_fast_link_slow) {
        struct pace pace = { 0 };

        keep_busy(&pace, 1000 * MEGABIT, 1, SECOND);
        assert_int_equal(keep_busy(&pace, MEGABIT, 1, 2 * SECOND), 2 * SECOND);
        keep_busy(&pace, MEGABIT, 1, 2 * SECOND);
        assert_true(pace_wants_compression(&pace));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(messages_keep_their_order_whatever_is_compressed),
                cmocka_unit_test(small_chunks_of_one_moment_share_a_frame),
                cmocka_unit_test(without_compression_a_message_leaves_at_once),
                cmocka_unit_test(an_outbox_that_is_freed_during_its_job_sends_nothing),
                cmocka_unit_test(a_sample_tells_noise_from_text_even_behind_noise),
                cmocka_unit_test(a_frame_beyond_the_limits_or_unlike_its_claim_is_refused),
                cmocka_unit_test(a_damaged_frame_gives_its_one_message_or_none),
                cmocka_unit_test(a_fast_link_is_found_out_even_if_compression_leaves_it_idle),
                cmocka_unit_test(trials_cost_a_slow_link_little_and_a_very_slow_one_nothing),
                cmocka_unit_test(a_hiccup_does_not_make_a_fast_link_slow),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
