#include <errno.h>

#include "common/pack_chunks.h"
#include "tests/sim/virtual_disk.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define NOISE_SIZE (256 * KIB)
#define EVERY_TYPE UINT32_MAX

struct rig {
        struct virtual_disk *medium;
        struct disk *disk;
        struct pack *pack;
        uint8_t *noise;
        ARRAY(struct pack_record) seen;
};

static struct rig rig_new(void) {
        struct rig rig = { virtual_disk_new(1), .noise = memory_allocate(NOISE_SIZE) };
        rig.disk = virtual_disk_open(rig.medium);
        chance_fill(&(struct chance){ 1 }, rig.noise, NOISE_SIZE);
        assert_ok(pack_create(rig.disk, "pack", 42, &rig.pack));
        return rig;
}

static void rig_release(struct rig *rig) {
        pack_unref(rig->pack);
        disk_close(rig->disk);
        virtual_disk_free(rig->medium);
        free(rig->noise);
        free(rig->seen.items);
}

static uint32_t append(struct rig *rig, enum pack_record_type type, struct bytes body) {
        struct pack_item item = { type, .tail = body };
        assert_ok(pack_append(rig->pack, &item, 1));
        return item.offset;
}

static int note_record(void *context, const struct pack_record *record) {
        struct rig *rig = context;

        assert_int_equal(record->offset, rig->seen.count ? rig->seen.items[rig->seen.count - 1].end : PACK_HEADER_SIZE);
        ARRAY_APPEND(&rig->seen, *record);
        return 0;
}

/* Returns the number of reads. */
static uint64_t scan_to(struct rig *rig, uint32_t end, unsigned wanted) {
        uint64_t before = virtual_disk_counters(rig->medium).reads;

        rig->seen.count = 0;
        assert_ok(pack_scan(rig->pack, PACK_HEADER_SIZE, end, wanted, note_record, rig));
        assert_int_equal(rig->seen.count ? rig->seen.items[rig->seen.count - 1].end : PACK_HEADER_SIZE, end);
        return virtual_disk_counters(rig->medium).reads - before;
}

TEST(an_append_is_one_write_however_its_bodies_are_split) {
        SCOPED(rig_release) struct rig rig = rig_new();
        static const size_t sizes[] = { 0, 1, 16, 129, 240, 241, 1024, 1025, 100000 };
        struct pack_item items[ELEMENTS(sizes)];
        uint64_t writes = virtual_disk_counters(rig.medium).writes;

        for (size_t i = 0; i < ELEMENTS(sizes); i++) {
                size_t head = sizes[i] / 3;
                items[i] = (struct pack_item){ PACK_DATA, bytes_of(rig.noise, head),
                                               bytes_of(rig.noise + head, sizes[i] - head) };
        }
        assert_ok(pack_append(rig.pack, items, ELEMENTS(items)));
        assert_int_equal(virtual_disk_counters(rig.medium).writes, writes + 1);

        pack_unref(rig.pack);
        assert_ok(pack_open(rig.disk, "pack", FILE_READ, &rig.pack));
        scan_to(&rig, pack_size(rig.pack), EVERY_TYPE);
        assert_int_equal(rig.seen.count, ELEMENTS(sizes));
        for (size_t i = 0; i < ELEMENTS(sizes); i++) {
                CLEANUP(payload_unref) struct payload *body = NULL;
                assert_int_equal(pack_read(rig.pack, items[i].offset, PACK_JOURNAL, sizes[i], &body), -EUCLEAN);
                assert_int_equal(pack_read(rig.pack, items[i].offset, PACK_DATA, sizes[i] + 1, &body), -EUCLEAN);
                assert_ok(pack_read(rig.pack, items[i].offset, PACK_DATA, sizes[i], &body));
                assert_bytes_equal(payload_bytes(body), bytes_of(rig.noise, sizes[i]));
                assert_true(rig.seen.items[i].checksum == items[i].checksum);
        }
}

TEST(a_flipped_byte_costs_one_record) {
        SCOPED(rig_release) struct rig rig = rig_new();
        const uint32_t record_size = PACK_RECORD_HEADER_SIZE + 40;

        for (size_t i = 0; i < 4; i++)
                append(&rig, PACK_JOURNAL, bytes_of(rig.noise + i, 40));
        for (uint32_t offset = PACK_HEADER_SIZE; offset < pack_size(rig.pack); offset++) {
                assert_ok(virtual_disk_flip(rig.medium, "pack", offset));
                scan_to(&rig, pack_size(rig.pack), EVERY_TYPE);
                assert_int_equal(rig.seen.count, 4);
                for (size_t i = 0; i < 4; i++)
                        assert_int_equal(rig.seen.items[i].damaged, i == (offset - PACK_HEADER_SIZE) / record_size);
                assert_ok(virtual_disk_flip(rig.medium, "pack", offset));
        }
}

TEST(a_damaged_header_or_another_version_is_refused) {
        SCOPED(rig_release) struct rig rig = rig_new();
        struct pack *pack = NULL;

        for (uint32_t offset = 0; offset < PACK_HEADER_SIZE; offset++) {
                assert_ok(virtual_disk_flip(rig.medium, "pack", offset));
                assert_int_equal(pack_open(rig.disk, "pack", FILE_READ, &pack),
                                 offset == 8 || offset == 9 ? -EPROTONOSUPPORT : -EUCLEAN);
                assert_ok(virtual_disk_flip(rig.medium, "pack", offset));
        }
        assert_ok(pack_truncate(rig.pack, PACK_HEADER_SIZE - 1));
        assert_int_equal(pack_open(rig.disk, "pack", FILE_READ, &pack), -EUCLEAN);
}

TEST(a_known_salt_opens_no_pack_of_another_version) {
        SCOPED(rig_release) struct rig rig = rig_new();
        struct pack *pack = NULL;

        /* The version, and the checksum that goes with it. */
        assert_ok(virtual_disk_flip(rig.medium, "pack", 8));
        assert_ok(virtual_disk_flip(rig.medium, "pack", PACK_HEADER_SIZE - 1));
        assert_int_equal(pack_open_with_salt(rig.disk, "pack", pack_salt(rig.pack), &pack), -EPROTONOSUPPORT);
}

TEST(a_pack_cut_anywhere_keeps_its_whole_records) {
        SCOPED(rig_release) struct rig rig = rig_new();
        const uint32_t record_size = PACK_RECORD_HEADER_SIZE + 10;

        for (size_t i = 0; i < 3; i++)
                append(&rig, PACK_DATA, bytes_of(rig.noise, 10));
        for (uint32_t end = pack_size(rig.pack), size = end - 1; size >= PACK_HEADER_SIZE; size--) {
                assert_ok(pack_truncate(rig.pack, size));
                scan_to(&rig, end, 0);
                assert_int_equal(rig.seen.count, (size - PACK_HEADER_SIZE) / record_size + 1);
                assert_true(rig.seen.items[rig.seen.count - 1].damaged);
        }
}

TEST(a_scan_finds_its_footing_and_is_not_fooled_by_a_pack_inside) {
        SCOPED(rig_release) struct rig rig = rig_new();
        CLEANUP(payload_unref) struct payload *itself = NULL;

        append(&rig, PACK_DATA, bytes_of(rig.noise, NOISE_SIZE));
        append(&rig, PACK_JOURNAL, bytes_of_string("inner"));
        assert_ok(disk_load(rig.disk, "pack", MIB, &itself));
        uint32_t outer = append(&rig, PACK_DATA, payload_bytes(itself));
        append(&rig, PACK_JOURNAL, bytes_of_string("last"));

        assert_ok(virtual_disk_flip(rig.medium, "pack", outer + 4));
        scan_to(&rig, pack_size(rig.pack), PACK_TYPE_BIT(PACK_JOURNAL));
        assert_int_equal(rig.seen.count, 4);
        assert_true(rig.seen.items[2].damaged);
        assert_int_equal(rig.seen.items[3].size, strlen("last"));
}

TEST(a_scan_reads_small_records_in_blocks_and_skips_large_ones) {
        SCOPED(rig_release) struct rig rig = rig_new();

        for (size_t i = 0; i < 10000; i++)
                append(&rig, PACK_JOURNAL, bytes_of(rig.noise, 100));
        assert_in_range(scan_to(&rig, pack_size(rig.pack), EVERY_TYPE), 1, 12);

        assert_ok(pack_truncate(rig.pack, PACK_HEADER_SIZE));
        for (size_t i = 0; i < 20; i++) {
                append(&rig, PACK_DATA, bytes_of(rig.noise, 128 * KIB));
                append(&rig, PACK_JOURNAL, bytes_of(rig.noise, 100));
        }
        uint64_t before = virtual_disk_counters(rig.medium).read_bytes;
        scan_to(&rig, pack_size(rig.pack), PACK_TYPE_BIT(PACK_JOURNAL));
        assert_in_range(virtual_disk_counters(rig.medium).read_bytes - before, 1, 21 * 4 * KIB);
}

TEST(a_failed_append_leaves_nothing_behind) {
        SCOPED(rig_release) struct rig rig = rig_new();
        struct pack_item items[] = { { PACK_JOURNAL, bytes_of_string("small") },
                                     { PACK_DATA, bytes_of(rig.noise, NOISE_SIZE) } };

        virtual_disk_set_capacity(rig.medium, 64 * KIB);
        assert_int_equal(pack_append(rig.pack, items, ELEMENTS(items)), -ENOSPC);
        assert_int_equal(pack_size(rig.pack), PACK_HEADER_SIZE);
        pack_unref(rig.pack);
        assert_ok(pack_open(rig.disk, "pack", FILE_UPDATE, &rig.pack));
        assert_int_equal(pack_size(rig.pack), PACK_HEADER_SIZE);

        items[1].head.size = PACK_RECORD_SIZE_MAX + 1;
        assert_int_equal(pack_append(rig.pack, items, ELEMENTS(items)), -EFBIG);
}

/* Writes the first 100 kB of the noise last piece first, with a large record in the middle. */
static struct packed_chunk append_gathered(struct rig *rig, struct gather_piece pieces[100]) {
        SCOPED(writer_release) struct writer body = {};
        struct chunk_id id = { { 7 } };

        for (size_t i = 100; i-- > 0;) {
                uint32_t offset = append(rig, PACK_DATA, bytes_of(rig->noise + 1000 * i, 1000));
                pieces[i] = (struct gather_piece){ offset + PACK_RECORD_HEADER_SIZE, 1000 };
                append(rig, PACK_JOURNAL, bytes_of(rig->noise, i == 50 ? NOISE_SIZE : 100));
        }
        write_gather(&body, &id, bytes_of(rig->noise, 100000), pieces, 100);
        return (struct packed_chunk){ id, { append(rig, PACK_GATHER, writer_bytes(&body)), body.size, true } };
}

TEST(a_gathered_chunk_takes_few_reads_and_is_verified) {
        SCOPED(rig_release) struct rig rig = rig_new();
        CLEANUP(payload_unref) struct payload *data = NULL;
        struct gather_piece pieces[100];
        struct packed_chunk chunk = append_gathered(&rig, pieces);
        uint64_t reads = virtual_disk_counters(rig.medium).reads;

        assert_ok(pack_read_chunk(rig.pack, &chunk.id, &chunk.place, &data));
        assert_bytes_equal(payload_bytes(data), bytes_of(rig.noise, 100000));
        assert_int_equal(virtual_disk_counters(rig.medium).reads, reads + 3);

        assert_int_equal(pack_read_chunk(rig.pack, &(struct chunk_id){}, &chunk.place, &data), -EUCLEAN);
        assert_ok(virtual_disk_flip(rig.medium, "pack", pieces[33].offset));
        assert_int_equal(pack_read_chunk(rig.pack, &chunk.id, &chunk.place, &data), -EUCLEAN);
}

TEST(pieces_that_make_no_sense_are_damage) {
        SCOPED(rig_release) struct rig rig = rig_new();
        static const struct gather_piece pieces[] = { { UINT32_MAX, 2 }, { 0, UINT32_MAX }, { 100000, 1 } };
        struct chunk_id id = {};
        struct payload *data = NULL;

        for (size_t i = 0; i < ELEMENTS(pieces); i++) {
                SCOPED(writer_release) struct writer body = {};
                write_gather(&body, &id, bytes_of(rig.noise, 1), &pieces[i], 1);
                struct chunk_place place = { append(&rig, PACK_GATHER, writer_bytes(&body)), body.size, true };
                assert_int_equal(pack_read_chunk(rig.pack, &id, &place, &data), -EUCLEAN);
        }
}

/* Returns the number of reads. */
static uint64_t assert_lists(struct rig *rig, const struct packed_chunk expected[], size_t expected_count) {
        CLEANUP(free) struct packed_chunk *chunks = NULL;
        uint64_t before = virtual_disk_counters(rig->medium).reads;
        size_t count = 0;

        assert_ok(pack_list_chunks(rig->pack, &chunks, &count));
        uint64_t reads = virtual_disk_counters(rig->medium).reads - before;
        assert_int_equal(count, expected_count);
        for (size_t i = 0; i < count; i++) {
                CLEANUP(payload_unref) struct payload *data = NULL;
                assert_ok(pack_read_chunk(rig->pack, &expected[i].id, &chunks[i].place, &data));
        }
        return reads;
}

TEST(chunks_are_listed_from_the_footer_or_else_by_a_scan) {
        SCOPED(rig_release) struct rig rig = rig_new();
        struct packed_chunk chunks[3] = { { { { 1 } } }, { { { 2 } } } };
        struct gather_piece pieces[100];

        assert_lists(&rig, chunks, 0);
        for (size_t i = 0; i < 2; i++)
                assert_ok(pack_append_chunk(rig.pack, &chunks[i].id, bytes_of(rig.noise, 50000), &chunks[i].place));
        chunks[2] = append_gathered(&rig, pieces);
        assert_lists(&rig, chunks, 3);

        assert_ok(pack_finish(rig.pack, chunks, 3));
        assert_int_equal(assert_lists(&rig, chunks, 3), 2);

        assert_ok(virtual_disk_flip(rig.medium, "pack", pack_size(rig.pack) - 10));
        assert_ok(virtual_disk_flip(rig.medium, "pack", chunks[0].place.offset + 100));
        assert_lists(&rig, chunks + 1, 2);
}

static void seal(struct rig *rig, struct cipher *cipher) {
        cipher_init(cipher, &(struct volume_keys){ .chunk_key = { 1 } }, CIPHER_GENERATION_FIRST);
        pack_unref(rig->pack);
        assert_ok(pack_create_sealed(rig->disk, "sealed", 42, cipher, &rig->pack));
}

TEST(a_sealed_pack_shows_no_plain_byte_and_opens_only_with_its_key) {
        SCOPED(rig_release) struct rig rig = rig_new();
        CLEANUP(payload_unref) struct payload *stored = NULL, *read = NULL;
        CLEANUP(pack_unref) struct pack *other = NULL;
        struct bytes data = bytes_of(rig.noise, KIB);
        struct packed_chunk chunks[2] = { { { { 1 } } }, { { { 2 } } } };
        struct cipher cipher, stranger;

        seal(&rig, &cipher);
        for (size_t i = 0; i < ELEMENTS(chunks); i++)
                assert_ok(pack_append_chunk(rig.pack, &chunks[i].id, data, &chunks[i].place));
        assert_lists(&rig, chunks, 2);
        assert_ok(pack_finish(rig.pack, chunks, 1));
        assert_lists(&rig, chunks, 1);
        assert_ok(pack_read_chunk(rig.pack, &chunks[1].id, &chunks[1].place, &read));
        assert_bytes_equal(payload_bytes(read), data);

        assert_ok(disk_load(rig.disk, "sealed", MIB, &stored));
        assert_null(memmem(payload_data(stored), payload_bytes(stored).size, data.data, 16));
        assert_int_equal(pack_open(rig.disk, "sealed", FILE_READ, &other), -EPROTONOSUPPORT);
        assert_int_equal(pack_open_sealed(rig.disk, "pack", FILE_READ, &cipher, &other), -EPROTONOSUPPORT);
        cipher_init(&stranger, &(struct volume_keys){ .chunk_key = { 2 } }, CIPHER_GENERATION_FIRST);
        assert_ok(pack_open_sealed(rig.disk, "sealed", FILE_READ, &stranger, &other));
        assert_int_equal(pack_read_chunk(other, &chunks[0].id, &chunks[0].place, &read), -EUCLEAN);
}

/* A forger can make the checksums, which need no key: here by writing the body again through a plain pack. */
TEST(a_sealed_record_that_is_changed_or_moved_is_refused) {
        SCOPED(rig_release) struct rig rig = rig_new();
        uint8_t body[100 + PACK_SEAL_SIZE];
        struct cipher cipher;

        seal(&rig, &cipher);
        uint32_t offset = append(&rig, PACK_METADATA, bytes_of(rig.noise, 100));
        assert_ok(pack_read_raw(rig.pack, offset + PACK_RECORD_HEADER_SIZE, body, sizeof(body)));

        for (unsigned changed = 0; changed <= 1; changed++) {
                CLEANUP(pack_unref) struct pack *plain = NULL, *forged = NULL;
                CLEANUP(payload_unref) struct payload *header = NULL, *read = NULL, *moved = NULL;
                CLEANUP(file_close) struct file *file = NULL;
                struct pack_item items[] = { { PACK_METADATA, { body, sizeof(body) } },
                                             { PACK_METADATA, { body, sizeof(body) } } };

                body[CIPHER_OVERHEAD] ^= changed;
                assert_ok(pack_create(rig.disk, "forged", 42, &plain));
                assert_ok(pack_append(plain, items, ELEMENTS(items)));
                assert_ok(disk_load(rig.disk, "sealed", MIB, &header));
                assert_ok(disk_open(rig.disk, "forged", FILE_UPDATE, &file));
                assert_ok(file_write(file, 0, &(struct bytes){ payload_data(header), PACK_HEADER_SIZE }, 1));

                assert_ok(pack_open_sealed(rig.disk, "forged", FILE_READ, &cipher, &forged));
                assert_int_equal(pack_read(forged, items[0].offset, PACK_METADATA, 100, &read), changed ? -EUCLEAN : 0);
                assert_int_equal(pack_read(forged, items[1].offset, PACK_METADATA, 100, &moved), -EUCLEAN);
                assert_ok(disk_remove(rig.disk, "forged"));
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_append_is_one_write_however_its_bodies_are_split),
                cmocka_unit_test(a_flipped_byte_costs_one_record),
                cmocka_unit_test(a_damaged_header_or_another_version_is_refused),
                cmocka_unit_test(a_known_salt_opens_no_pack_of_another_version),
                cmocka_unit_test(a_pack_cut_anywhere_keeps_its_whole_records),
                cmocka_unit_test(a_scan_finds_its_footing_and_is_not_fooled_by_a_pack_inside),
                cmocka_unit_test(a_scan_reads_small_records_in_blocks_and_skips_large_ones),
                cmocka_unit_test(a_failed_append_leaves_nothing_behind),
                cmocka_unit_test(a_gathered_chunk_takes_few_reads_and_is_verified),
                cmocka_unit_test(pieces_that_make_no_sense_are_damage),
                cmocka_unit_test(chunks_are_listed_from_the_footer_or_else_by_a_scan),
                cmocka_unit_test(a_sealed_pack_shows_no_plain_byte_and_opens_only_with_its_key),
                cmocka_unit_test(a_sealed_record_that_is_changed_or_moved_is_refused),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
