/* Sends the store's records to the gateway until each is acknowledged: live ones first, then an
 * SOS from the backlog, then the backlog from its oldest. Any bytes may come back. */
#pragma once

#include "store.h"

#define UPLINK_WINDOW 24
#define UPLINK_ANSWER_BYTES 1024
#define UPLINK_PREFIX_BYTES 4
#define UPLINK_WAIT_FIELDS_BYTES 16

typedef enum { UPLINK_RESTING, UPLINK_OPENING, UPLINK_GREETING, UPLINK_SENDING } uplink_phase;

typedef struct {
    uint32_t number, size_bytes;
    uint64_t boot_id, sequence;
} uplink_sent;

typedef struct {
    const char *token;
    uint64_t boot_id;
    uint32_t live_records; /* This many of the newest count as live. */

    /* Set when the gateway orders a buzz, with the record in whose answer it came. */
    uint32_t buzz_ms, buzz_record;

    uplink_phase phase;
    int64_t due_us; /* The end of a rest, or of the patience with a silent gateway. */
    uint32_t failures;
    uplink_sent sent[UPLINK_WINDOW];
    uint32_t sent_count;
    size_t out_bytes, out_done, in_bytes;
    uint8_t out[UPLINK_PREFIX_BYTES + STORE_FRAME_BYTES + UPLINK_WAIT_FIELDS_BYTES];
    uint8_t in[UPLINK_PREFIX_BYTES + UPLINK_ANSWER_BYTES];
} uplink;

/* Does what can be done without waiting. `scratch` is overwritten. */
void uplink_step(uplink *self, store *records, store_record *scratch, int64_t now_us);
