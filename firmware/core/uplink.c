#include "uplink.h"

#include <pb_decode.h>
#include <pb_encode.h>
#include <string.h>

#include "buddyline/v1/ingest.pb.h"

#define PATIENCE_US 15000000 /* The gateway gives up on Kafka after 8 s, and says so. */
#define FIRST_REST_US 500000u
#define DOUBLINGS 4
#define LONGEST_RETRY_MS 30000
#define BACKLOG_WINDOW 16
#define BACKLOG_BYTES 16384 /* The most that a live frame finds ahead of it on a slow link. */

/* Every failure ends the connection. What was unanswered is still in the store. */
static void rest(uplink *self, int64_t now_us, uint32_t at_least_ms) {
    hal_link_close();
    uint32_t rest_us = FIRST_REST_US << self->failures;
    rest_us -= hal_random() % (rest_us / 2); /* A fleet must not come back all at once. */
    if (self->failures < DOUBLINGS) {
        self->failures++;
    }
    uint32_t asked_us = 1000 * (at_least_ms < LONGEST_RETRY_MS ? at_least_ms : LONGEST_RETRY_MS);
    self->due_us = now_us + (rest_us > asked_us ? rest_us : asked_us);
    self->phase = UPLINK_RESTING;
    self->sent_count = 0;
    self->out_bytes = self->out_done = self->in_bytes = 0;
}

/* Queues `start` followed by a message. Protobuf reads two joined messages as one. */
static void queue(uplink *self, const uint8_t *start, size_t size, const pb_msgdesc_t *fields,
                  const void *message) {
    pb_ostream_t stream = pb_ostream_from_buffer(self->out + UPLINK_PREFIX_BYTES,
                                                 sizeof self->out - UPLINK_PREFIX_BYTES);
    pb_write(&stream, start, size);
    pb_encode(&stream, fields, message);
    for (int i = 0; i < UPLINK_PREFIX_BYTES; i++) {
        self->out[i] = (uint8_t)(stream.bytes_written >> 8 * (UPLINK_PREFIX_BYTES - 1 - i));
    }
    self->out_bytes = UPLINK_PREFIX_BYTES + stream.bytes_written;
    self->out_done = 0;
}

static uint32_t first_unsent(const uplink *self, const store *records, uint32_t from) {
    uint32_t number = store_next(records, from);
    for (uint32_t i = 0; i < self->sent_count;) {
        if (self->sent[i++].number == number) {
            number = store_next(records, number + 1);
            i = 0;
        }
    }
    return number;
}

static uint32_t choose(const uplink *self, const store *records) {
    uint32_t head = records->state.head, sos = records->state.sos, unanswered_bytes = 0;
    uint32_t live_from = head > self->live_records ? head - self->live_records : 0;
    uint32_t live = first_unsent(self, records, live_from);
    if (self->sent_count == UPLINK_WINDOW) {
        return STORE_NONE;
    }
    if (live != STORE_NONE) {
        return live;
    }
    if (sos != STORE_NONE && first_unsent(self, records, sos) == sos) {
        return sos;
    }
    for (uint32_t i = 0; i < self->sent_count; i++) {
        unanswered_bytes += self->sent[i].size_bytes;
    }
    bool has_room = self->sent_count < BACKLOG_WINDOW && unanswered_bytes < BACKLOG_BYTES;
    return has_room ? first_unsent(self, records, 0) : STORE_NONE;
}

static void queue_frame(uplink *self, store *records, store_record *record, int64_t now_us) {
    uint32_t number = choose(self, records);
    if (number == STORE_NONE || !store_read(records, number, record)) {
        return;
    }
    /* The answer will name the frame's own numbers, so those are the ones to await. */
    buddyline_v1_Frame frame = buddyline_v1_Frame_init_zero;
    pb_istream_t stream = pb_istream_from_buffer(record->frame, record->frame_bytes);
    if (!pb_decode(&stream, buddyline_v1_Frame_fields, &frame) || stream.bytes_left) {
        store_release(records, number);
        return;
    }
    uplink_sent sent = {number, record->frame_bytes, frame.boot_id, frame.sequence};
    frame = (buddyline_v1_Frame){
        .waited_us = now_us > record->end_us ? now_us - record->end_us : 0,
        .from_earlier_boot = sent.boot_id != self->boot_id,
    };
    queue(self, record->frame, record->frame_bytes, buddyline_v1_Frame_fields, &frame);
    if (!self->sent_count) {
        self->due_us = now_us + PATIENCE_US;
    }
    self->sent[self->sent_count++] = sent;
}

static void take_welcome(uplink *self, pb_istream_t *stream, int64_t now_us) {
    buddyline_v1_Welcome welcome = buddyline_v1_Welcome_init_zero;
    if (pb_decode(stream, buddyline_v1_Welcome_fields, &welcome) && welcome.accepted) {
        self->phase = UPLINK_SENDING;
    } else {
        hal_log("the gateway does not accept the token");
        rest(self, now_us, 0);
    }
}

static void take_ack(uplink *self, store *records, pb_istream_t *stream, int64_t now_us) {
    buddyline_v1_Ack ack = buddyline_v1_Ack_init_zero;
    const uplink_sent *oldest = &self->sent[0];
    if (!pb_decode(stream, buddyline_v1_Ack_fields, &ack) || !self->sent_count) {
        rest(self, now_us, 0);
        return;
    }
    bool refused = ack.status == buddyline_v1_Ack_Status_STATUS_REFUSED;
    bool undecoded = refused && !ack.boot_id && !ack.sequence;
    if (!undecoded && (ack.boot_id != oldest->boot_id || ack.sequence != oldest->sequence)) {
        rest(self, now_us, 0);
        return;
    }
    if (ack.buzz_ms) {
        self->buzz_ms = ack.buzz_ms;
        self->buzz_record = oldest->number;
    }
    if (!refused && ack.status != buddyline_v1_Ack_Status_STATUS_STORED) {
        rest(self, now_us, ack.retry_after_ms);
        return;
    }
    if (refused) {
        hal_log("the gateway refused a frame; see `buddyline device check`");
    }
    store_release(records, oldest->number);
    memmove(self->sent, self->sent + 1, --self->sent_count * sizeof *self->sent);
    self->failures = 0;
    self->due_us = now_us + PATIENCE_US;
}

/* False once nothing more has come. */
static bool receive(uplink *self, store *records, int64_t now_us) {
    uint32_t size = 0;
    for (int i = 0; self->in_bytes >= UPLINK_PREFIX_BYTES && i < UPLINK_PREFIX_BYTES; i++) {
        size = size << 8 | self->in[i];
    }
    if (size > UPLINK_ANSWER_BYTES) {
        rest(self, now_us, 0);
        return false;
    }
    size_t missing = UPLINK_PREFIX_BYTES + size - self->in_bytes;
    if (missing) {
        int count = hal_link_receive(self->in + self->in_bytes, missing);
        if (count < 0) {
            rest(self, now_us, 0);
            return false;
        }
        self->in_bytes += (size_t)count;
        return count > 0;
    }
    pb_istream_t stream = pb_istream_from_buffer(self->in + UPLINK_PREFIX_BYTES, size);
    self->in_bytes = 0;
    if (self->phase == UPLINK_GREETING) {
        take_welcome(self, &stream, now_us);
    } else {
        take_ack(self, records, &stream, now_us);
    }
    return true;
}

static void open_link(uplink *self, int64_t now_us) {
    hal_link_state state = hal_link_open();
    if (state == HAL_LINK_DOWN) {
        rest(self, now_us, 0);
    } else if (state == HAL_LINK_UP) {
        buddyline_v1_Hello hello = buddyline_v1_Hello_init_zero;
        strncpy(hello.token, self->token, sizeof hello.token - 1);
        queue(self, (const uint8_t *)"", 0, buddyline_v1_Hello_fields, &hello);
        self->phase = UPLINK_GREETING;
    }
}

static void send_some(uplink *self, int64_t now_us) {
    int count = hal_link_send(self->out + self->out_done, self->out_bytes - self->out_done);
    if (count < 0) {
        rest(self, now_us, 0);
    } else {
        self->out_done += (size_t)count;
    }
}

void uplink_step(uplink *self, store *records, store_record *scratch, int64_t now_us) {
    if (self->phase == UPLINK_RESTING && now_us >= self->due_us) {
        self->phase = UPLINK_OPENING;
        self->due_us = now_us + PATIENCE_US;
    }
    if (self->phase == UPLINK_OPENING) {
        open_link(self, now_us);
    }
    while (self->phase >= UPLINK_GREETING && receive(self, records, now_us)) {
    }
    if (self->phase == UPLINK_SENDING && self->out_done == self->out_bytes) {
        queue_frame(self, records, scratch, now_us);
    }
    if (self->out_done < self->out_bytes) {
        send_some(self, now_us);
    }
    bool is_idle = self->phase == UPLINK_SENDING && !self->sent_count;
    if (self->phase != UPLINK_RESTING && !is_idle && now_us >= self->due_us) {
        rest(self, now_us, 0);
    }
}
