#include "common/message.h"

#include <errno.h>

#include "common/chunker.h"

/* Not isalnum(), which follows the locale. */
static bool is_letter_or_digit(uint8_t byte) {
        return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') || (byte >= '0' && byte <= '9');
}

bool label_is_valid(struct bytes text) {
        if (text.size == 0 || text.size > LABEL_SIZE_MAX)
                return false;
        if (!is_letter_or_digit(text.data[0]) || text.data[text.size - 1] == '.')
                return false;

        for (size_t i = 1; i < text.size; i++) {
                uint8_t byte = text.data[i];
                if (!is_letter_or_digit(byte) && byte != '-' && byte != '_' && (byte != '.' || text.data[i - 1] == '.'))
                        return false;
        }
        return true;
}

char *refusal_text_for_display(struct bytes text) {
        char *line = memory_zeroed(text.size + 1, 1);

        for (size_t i = 0; i < text.size; i++)
                line[i] = (char) (text.data[i] >= ' ' && text.data[i] <= '~' ? text.data[i] : '?');
        return line;
}

/* Fields that several messages have. */

static struct bytes read_label(struct reader *reader) {
        struct bytes label = read_bytes(reader, LABEL_SIZE_MAX);
        reader_require(reader, label_is_valid(label));
        return label;
}

static void read_label_into(struct reader *reader, char ret[LABEL_SIZE_MAX + 1]) {
        struct bytes label = read_label(reader);
        memcpy(ret, label.data, label.size);
        ret[label.size] = '\0';
}

static enum verdict read_verdict(struct reader *reader) {
        return read_choice(reader, VERDICT_OK, VERDICT_FAILED);
}

static struct bytes read_chunk_ids(struct reader *reader, size_t limit) {
        struct bytes ids = read_bytes(reader, limit);
        reader_require(reader, ids.size % sizeof(struct chunk_id) == 0);
        return ids;
}

static struct bytes read_chunk_data(struct reader *reader) {
        struct bytes data = read_bytes(reader, CHUNK_SIZE_MAX);
        reader_require(reader, data.size > 0);
        return data;
}

void write_enrolment(struct writer *writer, const struct enrolment *enrolment) {
        write_u32(writer, enrolment->volume.value);
        write_volume_keys(writer, &enrolment->keys);
        write_u8(writer, enrolment->read_only);
        write_bytes(writer, bytes_of_string(enrolment->volume_name));
        write_bytes(writer, bytes_of_string(enrolment->client_name));
}

struct enrolment read_enrolment(struct reader *reader) {
        struct enrolment enrolment = { 0 };

        enrolment.volume.value = read_u32(reader);
        enrolment.keys = read_volume_keys(reader);
        enrolment.read_only = read_bool(reader);
        read_label_into(reader, enrolment.volume_name);
        read_label_into(reader, enrolment.client_name);
        return enrolment;
}

/* The bodies, in the order of their types. */

static void encode_refused(struct writer *writer, const struct message *message) {
        struct bytes text = message->refused.text;

        write_u8(writer, message->refused.reason);
        write_bytes(writer, bytes_of(text.data, MIN(text.size, REFUSAL_TEXT_SIZE_MAX)));
}

static void decode_refused(struct reader *reader, struct message *message) {
        message->refused.reason = read_choice(reader, REFUSAL_MALFORMED, UINT8_MAX);
        message->refused.text = read_bytes(reader, REFUSAL_TEXT_SIZE_MAX);

        /* Only another version of the protocol knows other reasons. */
        if (message->refused.reason > REFUSAL_SERVER_FAILURE)
                message->refused.reason = REFUSAL_PROTOCOL_VERSION;
}

static void encode_join(struct writer *writer, const struct message *message) {
        write_raw(writer, message->join.key.bytes, sizeof(message->join.key.bytes));
        write_bytes(writer, message->join.name);
        write_u8(writer, message->join.name_is_default);
}

static void decode_join(struct reader *reader, struct message *message) {
        read_raw(reader, message->join.key.bytes, sizeof(message->join.key.bytes));
        message->join.name = read_label(reader);
        message->join.name_is_default = read_bool(reader);
}

static void encode_joined(struct writer *writer, const struct message *message) {
        write_enrolment(writer, &message->joined);
}

static void decode_joined(struct reader *reader, struct message *message) {
        message->joined = read_enrolment(reader);
}

static void encode_hello(struct writer *writer, const struct message *message) {
        write_u32(writer, message->hello.volume.value);
        write_u8(writer, message->hello.compress);
}

static void decode_hello(struct reader *reader, struct message *message) {
        message->hello.volume.value = read_u32(reader);
        message->hello.compress = read_bool(reader);
}

/* WELCOME and REACHED are one member under two names. */
static void encode_space(struct writer *writer, const struct message *message) {
        write_u64(writer, message->welcome.space.used);
        write_u64(writer, message->welcome.space.available);
}

static void decode_space(struct reader *reader, struct message *message) {
        message->welcome.space.used = read_u64(reader);
        message->welcome.space.available = read_u64(reader);
}

static void encode_subscribe(struct writer *writer, const struct message *message) {
        write_cursor(writer, message->subscribe.cursor);
}

static void decode_subscribe(struct reader *reader, struct message *message) {
        message->subscribe.cursor = read_cursor(reader);
}

static void encode_subscribed(struct writer *writer, const struct message *message) {
        write_u8(writer, message->subscribed.resumption);
        write_cursor(writer, message->subscribed.cursor);
}

static void decode_subscribed(struct reader *reader, struct message *message) {
        message->subscribed.resumption = read_choice(reader, RESUMPTION_CONTINUED, RESUMPTION_UNKNOWN);
        message->subscribed.cursor = read_cursor(reader);
        reader_require(reader, message->subscribed.cursor.commit > 0);
}

static void encode_changes(struct writer *writer, const struct message *message) {
        write_batch(writer, &message->changes);
}

static void decode_changes(struct reader *reader, struct message *message) {
        message->changes = read_batch(reader);
}

static void encode_cursor(struct writer *writer, const struct message *message) {
        write_u64(writer, message->cursor.device.value);
        write_bytes(writer, message->cursor.name);
        write_cursor(writer, message->cursor.cursor);
}

static void decode_cursor(struct reader *reader, struct message *message) {
        message->cursor.device.value = read_u64(reader);
        message->cursor.name = read_label(reader);
        message->cursor.cursor = read_cursor(reader);
}

static void encode_fetch(struct writer *writer, const struct message *message) {
        write_record_key(writer, &message->fetch);
}

static void decode_fetch(struct reader *reader, struct message *message) {
        message->fetch = read_record_key(reader);
}

static void encode_fill(struct writer *writer, const struct message *message) {
        write_u8(writer, message->fill.verdict);
        if (message->fill.verdict == VERDICT_OK)
                write_batch(writer, &message->fill.batch);
}

static void decode_fill(struct reader *reader, struct message *message) {
        message->fill.verdict = read_verdict(reader);
        if (message->fill.verdict == VERDICT_OK)
                message->fill.batch = read_batch(reader);
}

static void encode_barrier(struct writer *writer, const struct message *message) {
        write_u8(writer, message->barrier.is_probe);
}

static void decode_barrier(struct reader *reader, struct message *message) {
        message->barrier.is_probe = read_bool(reader);
}

/* GET, HAVE and LACKING are one member under three names. */
static void encode_ids(struct writer *writer, const struct message *message) {
        write_bytes(writer, message->get.ids);
}

static void decode_ids(struct reader *reader, struct message *message) {
        message->get.ids = read_chunk_ids(reader, CHUNKS_PER_MESSAGE_MAX * sizeof(struct chunk_id));
}

static void encode_chunk(struct writer *writer, const struct message *message) {
        write_chunk_id(writer, &message->chunk.id);
        write_u8(writer, message->chunk.verdict);
        if (message->chunk.verdict == VERDICT_OK)
                write_bytes(writer, message->chunk.data);
}

static void decode_chunk(struct reader *reader, struct message *message) {
        message->chunk.id = read_chunk_id(reader);
        message->chunk.verdict = read_verdict(reader);
        if (message->chunk.verdict == VERDICT_OK)
                message->chunk.data = read_chunk_data(reader);
}

static void encode_put(struct writer *writer, const struct message *message) {
        write_bytes(writer, message->put.chunks);
}

static void decode_put(struct reader *reader, struct message *message) {
        message->put.chunks = read_bytes(reader, MESSAGE_SIZE_MAX);

        struct reader chunks = reader_of(message->put.chunks);
        for (size_t count = 0; reader_more(&chunks); count++) {
                reader_require(&chunks, count < CHUNKS_PER_MESSAGE_MAX);
                read_chunk_id(&chunks);
                read_chunk_data(&chunks);
        }
        reader_require(reader, !chunks.failed);
}

static void encode_stored(struct writer *writer, const struct message *message) {
        write_u8(writer, message->stored.verdict);
        write_u64(writer, message->stored.received);
}

static void decode_stored(struct reader *reader, struct message *message) {
        message->stored.verdict = read_verdict(reader);
        message->stored.received = read_u64(reader);
}

static void encode_commit(struct writer *writer, const struct message *message) {
        write_version(writer, message->commit.id);
        write_version(writer, message->commit.predecessor);
        write_timestamp(writer, message->commit.time);
        write_bytes(writer, message->commit.changes);
        write_u8(writer, message->commit.salvaged);
        write_u8(writer, message->commit.purpose);
        write_u64(writer, message->commit.seen);
        write_u8(writer, message->commit.novel);
}

/* A journal may hold two things that mean nothing outside its client. */
static void check_sent_change(struct reader *reader) {
        struct change change = read_change(reader);

        if (change.kind == CHANGE_EXTENT)
                reader_require(reader, change.extent.source != EXTENT_JOURNAL);
        if (change.kind == CHANGE_INODE)
                reader_require(reader, !version_equal(change.inode.before.data_version, VERSION_SELF) &&
                                               !version_equal(change.inode.before.meta_version, VERSION_SELF));
}

static void decode_commit(struct reader *reader, struct message *message) {
        struct transaction *transaction = &message->commit;

        transaction->id = read_version(reader);
        transaction->predecessor = read_version(reader);
        reader_require(reader, !version_equal(transaction->id, VERSION_NONE));
        reader_require(reader, !version_equal(transaction->id, VERSION_SELF));
        reader_require(reader, !version_equal(transaction->predecessor, VERSION_SELF));
        transaction->time = read_timestamp(reader);
        transaction->changes = read_list(reader, TRANSACTION_SIZE_MAX, check_sent_change);
        transaction->salvaged = read_bool(reader);
        transaction->purpose = read_choice(reader, TRANSACTION_EDITS, TRANSACTION_SUPPLIES);
        transaction->seen = read_u64(reader);
        transaction->novel = read_bool(reader);
}

static void encode_committed(struct writer *writer, const struct message *message) {
        write_version(writer, message->committed.transaction);
        write_u8(writer, message->committed.verdict);
        write_u64(writer, message->committed.commit);
        write_bytes(writer, message->committed.forwards);
        write_bytes(writer, message->committed.missing);
        write_bytes(writer, message->committed.objects);
        write_u8(writer, message->committed.forked);
}

static void check_object_id(struct reader *reader) {
        reader_require(reader, !object_is_none(read_object_id(reader)));
}

static void check_gap(struct reader *reader) {
        struct object_id first = read_object_id(reader), last = read_object_id(reader);

        reader_require(reader, !object_is_none(first) && first.value <= last.value);
}

static void check_forward(struct reader *reader) {
        read_forward(reader);
}

static void decode_committed(struct reader *reader, struct message *message) {
        message->committed.transaction = read_version(reader);
        message->committed.verdict = read_verdict(reader);
        message->committed.commit = read_u64(reader);
        message->committed.forwards = read_list(reader, MESSAGE_SIZE_MAX, check_forward);
        message->committed.missing = read_chunk_ids(reader, MESSAGE_SIZE_MAX);
        message->committed.objects = read_list(reader, MESSAGE_SIZE_MAX, check_object_id);
        message->committed.forked = read_bool(reader);
}

static void encode_ask(struct writer *writer, const struct message *message) {
        write_bytes(writer, message->ask.body);
}

static void decode_ask(struct reader *reader, struct message *message) {
        message->ask.body = read_bytes(reader, INQUIRY_SIZE_MAX);
}

static void encode_answer(struct writer *writer, const struct message *message) {
        write_u8(writer, message->answer.verdict);
        write_bytes(writer, message->answer.body);
}

static void decode_answer(struct reader *reader, struct message *message) {
        message->answer.verdict = read_verdict(reader);
        message->answer.body = read_bytes(reader, INQUIRY_SIZE_MAX);
}

static void encode_mute(struct writer *writer, const struct message *message) {
        write_u64(writer, message->mute.commit);
        write_bytes(writer, message->mute.lists.objects);
        write_bytes(writer, message->mute.lists.listings);
        write_bytes(writer, message->mute.lists.gaps);
}

static void decode_mute(struct reader *reader, struct message *message) {
        message->mute.commit = read_u64(reader);
        message->mute.lists.objects = read_list(reader, MUTE_LIST_SIZE_MAX, check_object_id);
        message->mute.lists.listings = read_list(reader, MUTE_LIST_SIZE_MAX, check_object_id);
        message->mute.lists.gaps = read_list(reader, MUTE_LIST_SIZE_MAX, check_gap);
}

static void encode_pace(struct writer *writer, const struct message *message) {
        write_u8(writer, message->pace.compress);
}

static void decode_pace(struct reader *reader, struct message *message) {
        message->pace.compress = read_bool(reader);
}

static void encode_compressed(struct writer *writer, const struct message *message) {
        write_u32(writer, message->compressed.size);
        write_bytes(writer, message->compressed.frame);
}

static void decode_compressed(struct reader *reader, struct message *message) {
        message->compressed.size = read_u32(reader);
        reader_require(reader, message->compressed.size <= COMPRESSED_SIZE_MAX);
        message->compressed.frame = read_bytes(reader, message->compressed.size);
}

/* Both are NULL for a message with no body. */
static const struct body {
        void (*encode)(struct writer *writer, const struct message *message);
        void (*decode)(struct reader *reader, struct message *message);
} bodies[] = {
        [MESSAGE_REFUSED] = { encode_refused, decode_refused },
        [MESSAGE_JOIN] = { encode_join, decode_join },
        [MESSAGE_JOINED] = { encode_joined, decode_joined },
        [MESSAGE_HELLO] = { encode_hello, decode_hello },
        [MESSAGE_WELCOME] = { encode_space, decode_space },
        [MESSAGE_SUBSCRIBE] = { encode_subscribe, decode_subscribe },
        [MESSAGE_SUBSCRIBED] = { encode_subscribed, decode_subscribed },
        [MESSAGE_CHANGES] = { encode_changes, decode_changes },
        [MESSAGE_HEARD] = { NULL, NULL },
        [MESSAGE_CURSOR] = { encode_cursor, decode_cursor },
        [MESSAGE_FETCH] = { encode_fetch, decode_fetch },
        [MESSAGE_FILL] = { encode_fill, decode_fill },
        [MESSAGE_BARRIER] = { encode_barrier, decode_barrier },
        [MESSAGE_REACHED] = { encode_space, decode_space },
        [MESSAGE_GET] = { encode_ids, decode_ids },
        [MESSAGE_CHUNK] = { encode_chunk, decode_chunk },
        [MESSAGE_HAVE] = { encode_ids, decode_ids },
        [MESSAGE_LACKING] = { encode_ids, decode_ids },
        [MESSAGE_PUT] = { encode_put, decode_put },
        [MESSAGE_STORED] = { encode_stored, decode_stored },
        [MESSAGE_COMMIT] = { encode_commit, decode_commit },
        [MESSAGE_COMMITTED] = { encode_committed, decode_committed },
        [MESSAGE_ASK] = { encode_ask, decode_ask },
        [MESSAGE_ANSWER] = { encode_answer, decode_answer },
        [MESSAGE_CATCH_UP] = { encode_subscribe, decode_subscribe },
        [MESSAGE_MUTE] = { encode_mute, decode_mute },
        [MESSAGE_PACE] = { encode_pace, decode_pace },
        [MESSAGE_COMPRESSED] = { encode_compressed, decode_compressed },
};

struct payload *message_encode(const struct message *message) {
        struct writer writer = { 0 };

        write_u16(&writer, PROTOCOL_VERSION);
        write_u8(&writer, message->type);
        write_u64(&writer, message->request);
        if (bodies[message->type].encode)
                bodies[message->type].encode(&writer, message);
        return writer_finish(&writer);
}

unsigned message_version(struct bytes encoded) {
        struct reader reader = reader_of(encoded);
        return read_u16(&reader);
}

unsigned message_type_of(struct bytes encoded) {
        struct reader reader = reader_of(encoded);

        read_u16(&reader);
        return read_u8(&reader);
}

int message_decode(struct bytes encoded, struct message *ret) {
        struct reader reader = reader_of(encoded);
        struct message message;

        /* An initialiser would clear only the union's first member. */
        memset(&message, 0, sizeof(message));

        unsigned version = read_u16(&reader), type = read_u8(&reader);
        if (!reader.failed && version != PROTOCOL_VERSION && type != MESSAGE_REFUSED)
                return -EPROTONOSUPPORT;
        if (type < MESSAGE_REFUSED || type >= ELEMENTS(bodies) || encoded.size > MESSAGE_SIZE_MAX)
                return -EBADMSG;

        message.type = type;
        message.request = read_u64(&reader);
        if (bodies[type].decode)
                bodies[type].decode(&reader, &message);

        int r = reader_finish(&reader);
        if (r < 0)
                return r;

        *ret = message;
        return 0;
}
