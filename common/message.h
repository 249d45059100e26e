/* The protocol. A client keeps two connections, so that small requests never wait behind bulk data; the server does not
 * pair them. Each opens with HELLO (or is used for JOIN alone), and requests may follow without waiting for the answer.
 *
 * On the connection that has subscribed, CHANGES, FILL and REACHED form one ordered stream: an answer that is true at a
 * commit comes after all changes up to that commit, and before any later one. */
#pragma once

#include "common/batch.h"
#include "common/change.h"
#include "common/transport.h"

#define PROTOCOL_VERSION 1

/* Of a volume, a client or a device. */
#define LABEL_SIZE_MAX 64
/* In one HAVE or GET, and in one PUT. */
#define CHUNKS_PER_MESSAGE_MAX 4096
/* What a client may have asked for with GET, and sent with PUT and COMMIT, without an answer yet, on one connection. */
#define BYTES_IN_FLIGHT_MAX (32 * MIB)
/* Of a refusal's text; a longer one is cut when it is encoded. */
#define REFUSAL_TEXT_SIZE_MAX 512
/* The server pauses its pushes while this many bytes of CHANGES have no HEARD. */
#define CHANGES_WINDOW (2 * MIB)
/* Of the body of an ASK or an ANSWER. */
#define INQUIRY_SIZE_MAX MIB
/* Of each list in a MUTE. */
#define MUTE_LIST_SIZE_MAX (128 * KIB)
/* Of what a COMPRESSED holds. The size leaves room for the largest COMMIT. */
#define COMPRESSED_SIZE_MAX (4 * MIB)
#define COMPRESSED_MESSAGES_MAX 1024

enum message_type {
        MESSAGE_REFUSED = 1, /* server: its last word on a connection */
        MESSAGE_JOIN,        /* under an invitation's key */
        MESSAGE_JOINED,
        MESSAGE_HELLO,
        MESSAGE_WELCOME,
        MESSAGE_SUBSCRIBE,
        MESSAGE_SUBSCRIBED,
        MESSAGE_CHANGES, /* pushed */
        MESSAGE_HEARD,   /* one for each CHANGES; no body, no answer */
        MESSAGE_CURSOR,  /* a device is attached here, and durably at this cursor; no answer */
        MESSAGE_FETCH,
        MESSAGE_FILL,
        MESSAGE_BARRIER,
        MESSAGE_REACHED, /* all that was committed when the barrier arrived has been sent */
        MESSAGE_GET,
        MESSAGE_CHUNK, /* one for each id of a GET, in order */
        MESSAGE_HAVE,
        MESSAGE_LACKING,
        MESSAGE_PUT,
        MESSAGE_STORED, /* taken in, not yet durable: it moves the sender's window */
        MESSAGE_COMMIT, /* sees every PUT and COMMIT before it on its connection */
        MESSAGE_COMMITTED,
        MESSAGE_ASK, /* see common/inquiry.h; on the connection that has subscribed, but outside its order */
        MESSAGE_ANSWER,
        MESSAGE_CATCH_UP,   /* for a device that has been away; answered by a FILL. Ends all mutes */
        MESSAGE_MUTE,       /* the client holds nothing of these, and need not hear of them; no answer */
        MESSAGE_PACE,       /* the client has changed its mind about compression; no answer */
        MESSAGE_COMPRESSED, /* either end: stands for the messages in it; see common/compression.h */
};

enum refusal {
        REFUSAL_MALFORMED = 1,
        REFUSAL_PROTOCOL_VERSION,
        REFUSAL_REVOKED,
        REFUSAL_INVITATION_USED,
        REFUSAL_INVITATION_EXPIRED,
        REFUSAL_NAME_TAKEN,
        REFUSAL_LIMIT,
        REFUSAL_SERVER_FAILURE,
};

/* How a request fared. */
enum verdict {
        VERDICT_OK = 1,
        VERDICT_MISSING_CHUNKS, /* of a GET, the chunk; of a COMMIT, those that it lists */
        VERDICT_OUT_OF_ORDER,   /* the predecessor has not been applied */
        VERDICT_INVALID,
        VERDICT_READ_ONLY,
        VERDICT_NO_SPACE,
        VERDICT_DAMAGED,
        VERDICT_MISSING_BASE, /* of a COMMIT: what it rests on is gone, for the objects that it lists */
        VERDICT_FAILED,
};

/* Where the stream of changes starts. */
enum resumption {
        RESUMPTION_CONTINUED = 1, /* at the client's cursor */
        RESUMPTION_FRESH,         /* at the newest commit: the client had no cursor, or one that is too old */
        RESUMPTION_UNKNOWN,       /* likewise: this server never made the commit that the cursor names */
};

/* What a client learns when it joins. */
struct enrolment {
        struct volume_id volume;
        struct volume_keys keys;
        bool read_only;
        char volume_name[LABEL_SIZE_MAX + 1], client_name[LABEL_SIZE_MAX + 1];
};

void write_enrolment(struct writer *writer, const struct enrolment *enrolment);
struct enrolment read_enrolment(struct reader *reader);

/* Whether text can name a volume, a client or a device: letters, digits, '-', '_' and '.', starting with a letter or a
 * digit, with no ".." and no '.' at the end. Such a name is safe inside a file name and a git ref. */
bool label_is_valid(struct bytes text);

struct volume_space {
        uint64_t used, available;
};

struct outcome {
        struct version transaction;
        enum verdict verdict;
        uint64_t commit;       /* if it was applied, now or earlier: a cursor at or past this shows it */
        struct bytes forwards; /* by write_forward(); one for each object of the transaction that has one */
        struct bytes missing;  /* chunk ids, back to back */
        struct bytes objects;  /* of VERDICT_MISSING_BASE: by write_object_id() */
        bool forked;           /* its predecessor had another successor: the home has been copied or restored */
};

/* All by write_object_id(). */
struct mute_lists {
        struct bytes objects;
        struct bytes listings; /* folders of which only the entries are meant */
        struct bytes gaps;     /* pairs: all ids from the first to the second, whether or not they are in use yet */
};

struct message {
        enum message_type type;
        uint64_t request; /* chosen by the client, repeated in the answer; else 0 */
        union {
                struct {
                        enum refusal reason;
                        struct bytes text; /* cause and remedy, for a person */
                } refused;
                struct {
                        struct public_key key; /* the one that the client will use from now on */
                        struct bytes name;
                        bool name_is_default; /* then a name that is taken gets a number */
                } join;
                struct enrolment joined;
                struct {
                        struct volume_id volume;
                        bool compress; /* what the server sends on this connection */
                } hello;
                struct {
                        bool compress;
                } pace;
                struct {
                        uint32_t size; /* of what the frame holds */
                        struct bytes frame;
                } compressed;
                struct {
                        struct volume_space space;
                } welcome, reached;
                /* A CATCH_UP is answered with the first page of what has changed since the cursor, which may reach the
                 * stream's. If the server cannot tell, that batch is from no commit to the stream's, and empty. */
                struct {
                        struct cursor cursor;
                } subscribe, catch_up;
                struct {
                        enum resumption resumption;
                        struct cursor cursor;
                } subscribed;
                struct batch changes;
                struct {
                        struct device_id device;
                        struct bytes name;
                        struct cursor cursor;
                } cursor;
                /* The answer covers this key, and as much after and around it as is worth sending: all of an object
                 * that is small, and with each entry its child's inode, or all of the child if that is small. An object
                 * that does not exist is covered, and empty. */
                struct record_key fetch;
                struct {
                        enum verdict verdict;
                        struct batch batch;
                } fill;
                struct {
                        bool is_probe; /* asks for a sign of life: the cursor need not pass commits that were muted */
                } barrier;
                struct {
                        uint64_t commit; /* the last that the client had been sent */
                        struct mute_lists lists;
                } mute;
                struct {
                        struct bytes ids; /* back to back */
                } get, have, lacking;
                struct {
                        struct chunk_id id;
                        enum verdict verdict;
                        struct bytes data;
                } chunk;
                struct {
                        struct bytes chunks; /* for each, write_chunk_id() and write_bytes() */
                } put;
                struct {
                        enum verdict verdict;
                        uint64_t received; /* bytes of all messages on this connection, as they crossed the wire */
                } stored;
                struct transaction commit;
                struct outcome committed;
                struct {
                        struct bytes body;
                } ask;
                struct {
                        enum verdict verdict;
                        struct bytes body;
                } answer;
        };
};

struct payload *message_encode(const struct message *message);
/* Checks the form of every field, those of batches, forwards, chunk lists and single changes included, and borrows from
 * encoded. -EBADMSG; or -EPROTONOSUPPORT if it is of another protocol version, which message_version() then gives.
 * REFUSED has the same form in every version, and always decodes. */
int message_decode(struct bytes encoded, struct message *ret);
unsigned message_version(struct bytes encoded);
/* Unchecked: it may be no type at all. */
unsigned message_type_of(struct bytes encoded);

/* A refusal's text as one line of printable ASCII, whatever the far end put into it. The caller frees it. */
char *refusal_text_for_display(struct bytes text);
