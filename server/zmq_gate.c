#include "server/zmq_gate.h"

#include <sodium.h>

#define ZAP_ENDPOINT "inproc://zeromq.zap.01"
#define ZAP_VERSION "1.0"

enum {
        ZAP_FRAME_VERSION,
        ZAP_FRAME_REQUEST,
        ZAP_FRAME_DOMAIN,
        ZAP_FRAME_ADDRESS,
        ZAP_FRAME_ROUTING_ID,
        ZAP_FRAME_MECHANISM,
        ZAP_FRAME_KEY,
        ZAP_FRAMES
};

static bool frame_is(zmq_msg_t *frame, const char *text) {
        return bytes_equal(zmq_frame_bytes(frame), bytes_of_string(text));
}

static enum admission judge_request(struct zmq_gate *gate, zmq_msg_t request[], size_t count, struct zmq_pass *pass) {
        if (count != ZAP_FRAMES || !frame_is(&request[ZAP_FRAME_DOMAIN], ZMQ_GATE_DOMAIN) ||
            !frame_is(&request[ZAP_FRAME_MECHANISM], "CURVE") ||
            zmq_msg_size(&request[ZAP_FRAME_KEY]) != sizeof(pass->key.bytes))
                return ADMISSION_DENIED;

        /* ZeroMQ records a connection's descriptor only if it knows its address; else the far end could name one. */
        if (zmq_msg_size(&request[ZAP_FRAME_ADDRESS]) == 0)
                return ADMISSION_CLOSED;

        memcpy(pass->key.bytes, zmq_msg_data(&request[ZAP_FRAME_KEY]), sizeof(pass->key.bytes));
        return gate->judge(gate->context, pass);
}

static void answer(struct zmq_gate *gate, zmq_msg_t request[], size_t count) {
        static const char *const statuses[] = {
                [ADMISSION_GRANTED] = "200",
                [ADMISSION_DENIED] = "400",
                [ADMISSION_CLOSED] = "500",
        };
        struct zmq_pass pass = { 0 };
        char user_id[2 * sizeof(pass) + 1] = "";

        enum admission admission = judge_request(gate, request, count, &pass);
        if (admission == ADMISSION_GRANTED)
                sodium_bin2hex(user_id, sizeof(user_id), (const uint8_t *) &pass, sizeof(pass));

        const struct bytes reply[] = {
                bytes_of_string(ZAP_VERSION),
                zmq_frame_bytes(&request[ZAP_FRAME_REQUEST]),
                bytes_of_string(statuses[admission]),
                bytes_of_string(""), /* the status as text */
                bytes_of_string(user_id),
                bytes_of_string(""), /* metadata */
        };
        /* It can fail only if the connection has ended meanwhile. */
        for (size_t i = 0; i < ELEMENTS(reply); i++)
                (void) zmq_channel_send_bytes(&gate->channel, reply[i], i + 1 < ELEMENTS(reply));
}

/* Each answer wakes the channel, so what is left after a turn is not forgotten. */
static void on_ready(void *context) {
        struct zmq_gate *gate = context;
        zmq_msg_t request[ZAP_FRAMES];

        for (unsigned i = 0; i < ZMQ_CHANNEL_TURN; i++) {
                size_t count = zmq_channel_receive(&gate->channel, request, ZAP_FRAMES);
                if (count == 0)
                        return;

                answer(gate, request, count);
                zmq_frames_release(request, ZAP_FRAMES);
        }
}

int zmq_gate_open(struct zmq_gate *gate, struct zmq_hub *hub) {
        int r = zmq_channel_open(&gate->channel, hub, ZMQ_REP, on_ready, gate);
        return r < 0 ? r : zmq_channel_bind(&gate->channel, ZAP_ENDPOINT);
}

bool zmq_pass_of(const zmq_msg_t *body, struct zmq_pass *ret) {
        const char *user_id = zmq_msg_gets(body, "User-Id");
        struct zmq_pass pass;

        if (!user_id || strlen(user_id) != 2 * sizeof(pass) ||
            sodium_hex2bin((uint8_t *) &pass, sizeof(pass), user_id, 2 * sizeof(pass), NULL, NULL, NULL) < 0)
                return false;

        *ret = pass;
        return true;
}
