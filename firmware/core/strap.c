#include "strap.h"

#include <stdatomic.h>
#include <string.h>

#include "batch.h"
#include "buddyline/v1/ingest.pb.h"
#include "uplink.h"

#define QUEUE_LENGTH 1024u
#define LIVE_S 20 /* The gateway takes frames over 30 s old for backfill. */
#define SAVE_EACH_US 2000000
#define BOUNCE_TICKS (BATCH_RATE_HZ / 25)
#define SOS_TICKS (2 * BATCH_RATE_HZ)
#define SOS_BEEP_US 1000000
#define LONGEST_BUZZ_MS 120000

_Static_assert(STRAP_SAMPLE_US == BATCH_TICK_US, "one reading a tick");

typedef enum { PRESS_NONE, PRESS_CANCEL, PRESS_SOS } press;

typedef struct {
    uint32_t tick;
    hal_reading reading;
    uint8_t press; /* The one that this reading completes, or that found the queue full. */
} queued;

static struct {
    /* `strap_sample` writes these. The queue has one writer and one reader. */
    queued queue[QUEUE_LENGTH];
    atomic_uint_least32_t written, ticks;
    uint32_t held_ticks, released_ticks;
    press unqueued_press;

    atomic_uint_least32_t taken;
    uint32_t next_tick, batch_ticks;
    uint32_t cancel_record; /* Answers to earlier records may still order the cancelled buzz. */
    uint64_t sequence;
    int64_t next_us, saved_us, buzz_until_us, beep_until_us;
    bool is_buzzing;
    batch batch;
    store store;
    uplink uplink;
    store_record scratch;
} strap;

bool strap_start(const char *token, uint32_t batch_s) {
    if (batch_s < 1 || batch_s > BATCH_LONGEST_S || !*token ||
        strlen(token) >= pb_membersize(buddyline_v1_Hello, token)) {
        return false;
    }
    memset(&strap, 0, sizeof strap);
    store_mount(&strap.store, &strap.scratch);
    strap.batch_ticks = batch_s * BATCH_RATE_HZ;
    strap.next_us = strap.store.state.end_us;
    strap.uplink.token = token;
    strap.uplink.boot_id = (uint64_t)(hal_random() >> 1) << 32 | hal_random() | 1;
    strap.uplink.live_records = LIVE_S / batch_s;
    batch_begin(&strap.batch, strap.next_us);
    return true;
}

/* Held for 2 s it is an SOS. A shorter press cancels, on release. */
static press watch_button(bool is_down) {
    if (is_down) {
        strap.released_ticks = 0;
        if (strap.held_ticks < SOS_TICKS && ++strap.held_ticks == SOS_TICKS) {
            return PRESS_SOS;
        }
    } else if (strap.held_ticks && ++strap.released_ticks == BOUNCE_TICKS) {
        bool is_short = strap.held_ticks >= BOUNCE_TICKS && strap.held_ticks < SOS_TICKS;
        strap.held_ticks = 0;
        return is_short ? PRESS_CANCEL : PRESS_NONE;
    }
    return PRESS_NONE;
}

/* The button is judged here, so that a stall which loses readings still loses no SOS. */
void strap_sample(void) {
    uint32_t tick = strap.ticks, written = strap.written;
    queued next = {.tick = tick};
    hal_read_sensors(&next.reading);
    strap.ticks = tick + 1;
    press newest = watch_button(next.reading.button_down);
    if (newest != PRESS_NONE && strap.unqueued_press != PRESS_SOS) {
        strap.unqueued_press = newest;
    }
    if (written - strap.taken < QUEUE_LENGTH) {
        next.press = (uint8_t)strap.unqueued_press;
        strap.unqueued_press = PRESS_NONE;
        strap.queue[written % QUEUE_LENGTH] = next;
        strap.written = written + 1;
    }
}

static void finish_batch(void) {
    if (strap.batch.ticks &&
        batch_encode(&strap.batch, strap.uplink.boot_id, strap.sequence++, &strap.scratch)) {
        store_append(&strap.store, &strap.scratch);
    }
    batch_begin(&strap.batch, strap.next_us);
}

static void take_press(press kind) {
    batch_press(&strap.batch, kind == PRESS_SOS);
    if (kind == PRESS_SOS) {
        strap.beep_until_us = strap.next_us + SOS_BEEP_US;
    } else {
        strap.buzz_until_us = 0;
        strap.cancel_record = strap.store.state.head;
    }
}

static void take_reading(const queued *next) {
    if (next->tick != strap.next_tick) { /* The queue ran over. The gap stays a gap. */
        strap.next_us += (int64_t)(next->tick - strap.next_tick) * BATCH_TICK_US;
        finish_batch();
    }
    strap.next_tick = next->tick + 1;
    strap.next_us += BATCH_TICK_US;
    batch_add(&strap.batch, &next->reading);
    if (next->press != PRESS_NONE) {
        take_press(next->press);
    }
    bool is_urgent = strap.batch.press_count || strap.next_us < strap.buzz_until_us;
    if (strap.batch.ticks % (is_urgent ? BATCH_RATE_HZ : strap.batch_ticks) == 0) {
        finish_batch();
    }
}

static void sound(int64_t now_us) {
    uint32_t buzz_ms = strap.uplink.buzz_ms;
    if (buzz_ms && strap.uplink.buzz_record >= strap.cancel_record) {
        strap.buzz_until_us =
            now_us + 1000 * (buzz_ms < LONGEST_BUZZ_MS ? buzz_ms : LONGEST_BUZZ_MS);
    }
    strap.uplink.buzz_ms = 0;
    bool is_on = now_us < strap.buzz_until_us || now_us < strap.beep_until_us;
    if (is_on != strap.is_buzzing) {
        hal_buzzer(is_on);
        strap.is_buzzing = is_on;
    }
}

void strap_step(void) {
    for (uint32_t taken = strap.taken; taken != strap.written; strap.taken = ++taken) {
        take_reading(&strap.queue[taken % QUEUE_LENGTH]);
    }
    int64_t now_us = strap.next_us + (int64_t)(strap.ticks - strap.next_tick) * BATCH_TICK_US;
    uplink_step(&strap.uplink, &strap.store, &strap.scratch, now_us);
    sound(now_us);
    if (now_us - strap.saved_us >= SAVE_EACH_US) {
        store_save(&strap.store);
        strap.saved_us = now_us;
    }
}
