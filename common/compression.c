#include "common/compression.h"

#include <errno.h>
#include <zstd.h>

/* The fastest level that still codes entropy: one core must keep well ahead of any link that counts as slow. */
#define LEVEL 1
/* Saving less than this part is not worth the other end's time. */
#define SAVING_DIVISOR 16

#define SAMPLE_SLICES 8
#define SAMPLE_SLICE_SIZE 512

bool compression_suits(struct bytes encoded) {
        switch (message_type_of(encoded)) {
        case MESSAGE_CHANGES:
        case MESSAGE_FILL:
        case MESSAGE_CHUNK:
        case MESSAGE_PUT:
        case MESSAGE_COMMIT:
        case MESSAGE_ANSWER:
                return true;
        default:
                return false;
        }
}

/* False if it saves too little: zstd then runs out of room. */
static bool squeeze(struct bytes plain, struct writer *frame) {
        size_t room = plain.size - plain.size / SAVING_DIVISOR;
        size_t size = ZSTD_compress(writer_extend(frame, room), room, plain.data, plain.size, LEVEL);

        frame->size = ZSTD_isError(size) ? 0 : size;
        return frame->size > 0;
}

bool compression_is_promising(struct payload *const messages[], size_t count) {
        SCOPED(writer_release) struct writer sample = { 0 }, frame = { 0 };
        size_t total = 0;

        for (size_t i = 0; i < count; i++)
                total += payload_bytes(messages[i]).size;

        /* Evenly spread, as one PUT may hold both text and pictures. */
        size_t stride = MAX(total / SAMPLE_SLICES, SAMPLE_SLICE_SIZE);
        for (size_t i = 0, at = 0; i < count; i++) {
                struct bytes message = payload_bytes(messages[i]);

                for (; at < message.size; at += stride)
                        write_raw(&sample, message.data + at, MIN(message.size - at, SAMPLE_SLICE_SIZE));
                at -= message.size;
        }
        return squeeze(writer_bytes(&sample), &frame);
}

struct payload *compression_pack(struct payload *const messages[], size_t count) {
        SCOPED(writer_release) struct writer plain = { 0 }, frame = { 0 };

        for (size_t i = 0; i < count; i++)
                write_bytes(&plain, payload_bytes(messages[i]));
        if (count > COMPRESSED_MESSAGES_MAX || plain.size > COMPRESSED_SIZE_MAX ||
            !squeeze(writer_bytes(&plain), &frame))
                return NULL;
        return message_encode(
                &(struct message){ MESSAGE_COMPRESSED, .compressed = { (uint32_t) plain.size, writer_bytes(&frame) } });
}

/* The library would also take a row of frames, and its formats from before 1.0, whose decoders get less care. */
static bool is_one_frame(struct bytes frame) {
        struct reader reader = reader_of(frame);

        return read_u32(&reader) == ZSTD_MAGICNUMBER &&
               ZSTD_findFrameCompressedSize(frame.data, frame.size) == frame.size;
}

/* 0 if they are malformed. */
static size_t count_messages(struct bytes plain) {
        struct reader reader = reader_of(plain);
        size_t count = 0;

        for (; reader_more(&reader); count++) {
                struct bytes message = read_bytes(&reader, COMPRESSED_SIZE_MAX);

                reader_require(&reader, count < COMPRESSED_MESSAGES_MAX && compression_suits(message));
        }
        return reader.failed ? 0 : count;
}

int compression_unpack(const struct message *compressed, bool (*take)(void *context, struct payload *encoded),
                       void *context) {
        struct bytes frame = compressed->compressed.frame;
        size_t size = compressed->compressed.size;

        /* All of it is decoded straight into this, so no claim in the frame makes zstd allocate a window. */
        CLEANUP(payload_unref) struct payload *plain = payload_new(size);
        if (!is_one_frame(frame) || ZSTD_decompress(payload_data(plain), size, frame.data, frame.size) != size)
                return -EBADMSG;

        size_t count = count_messages(payload_bytes(plain));
        if (count == 0)
                return -EBADMSG;

        for (struct reader reader = reader_of(payload_bytes(plain)); reader_more(&reader);) {
                struct bytes message = read_bytes(&reader, COMPRESSED_SIZE_MAX);
                /* Whoever keeps a message accounts for its size, and not for that of its neighbours. */
                CLEANUP(payload_unref)
                struct payload *encoded = count == 1 ? payload_slice(plain, message) : payload_copy(message);

                if (!take(context, encoded))
                        break;
        }
        return 0;
}
