#include "common/inquiry.h"

static void check_version(struct reader *reader) {
        read_version(reader);
}

void write_inquiry(struct writer *writer, const struct inquiry *inquiry) {
        write_u8(writer, inquiry->kind);
        write_bytes(writer, inquiry->versions);
}

int inquiry_decode(struct bytes body, struct inquiry *ret) {
        struct reader reader = reader_of(body);

        *ret = (struct inquiry){ read_choice(&reader, INQUIRY_UNAPPLIED, INQUIRY_UNAPPLIED) };
        ret->versions = read_list(&reader, INQUIRY_VERSIONS_MAX * sizeof(struct version), check_version);
        return reader_finish(&reader);
}

void write_answer(struct writer *writer, const struct answer *answer) {
        write_bytes(writer, answer->items);
}

int answer_decode(enum inquiry_kind kind, struct bytes body, struct answer *ret) {
        struct reader reader = reader_of(body);

        reader_require(&reader, kind == INQUIRY_UNAPPLIED);
        *ret = (struct answer){ read_list(&reader, INQUIRY_SIZE_MAX, check_version) };
        return reader_finish(&reader);
}
