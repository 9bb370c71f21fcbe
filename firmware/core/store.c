#include "store.h"

#include <string.h>

#define MAGIC 0x31534c42u /* "BLS1" */
#define ATTEMPTS 3
#define LAST_NUMBER (STORE_NONE / 2) /* 68 years of frames. */
#define LAST_TIME_US (INT64_C(1) << 52)

_Static_assert(sizeof(store_record) == STORE_SLOT_BYTES, "a record fills its slot");
_Static_assert(sizeof(store_checkpoint) <= HAL_SECTOR_BYTES, "a checkpoint fits one sector");

typedef enum { FOUND, ABSENT, CARD_FAILED } outcome;

uint32_t store_crc(const void *data, size_t size) {
    uint32_t crc = UINT32_MAX;
    for (const uint8_t *byte = data; size--; byte++) {
        crc ^= *byte;
        for (int bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (crc & 1 ? 0xedb88320u : 0);
        }
    }
    return ~crc;
}

static bool card_read(uint32_t sector, uint32_t count, void *data) {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (hal_card_read(sector, count, data)) {
            return true;
        }
    }
    return false;
}

static bool card_write(uint32_t sector, uint32_t count, const void *data) {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (hal_card_write(sector, count, data)) {
            return true;
        }
    }
    return false;
}

static uint32_t first_sector(const store *self, uint32_t number) {
    return (1 + number % self->state.slots) * STORE_SLOT_SECTORS;
}

static uint32_t sector_count(const store_record *record) {
    return (STORE_HEADER_BYTES + record->frame_bytes + HAL_SECTOR_BYTES - 1u) / HAL_SECTOR_BYTES;
}

static uint32_t record_crc(const store_record *record) {
    size_t size = STORE_HEADER_BYTES - sizeof record->crc + record->frame_bytes;
    return store_crc((const uint8_t *)record + sizeof record->crc, size);
}

static uint32_t checkpoint_crc(const store_checkpoint *state) {
    return store_crc((const uint8_t *)state + sizeof state->crc, sizeof *state - sizeof state->crc);
}

/* Live data goes on. What waits on the card is sent after the next power-up. */
static void move_to_ram(store *self) {
    hal_log("the card does not work; keeping the newest frames in RAM");
    self->in_ram = true;
    self->state.slots = STORE_RAM_SLOTS;
    self->state.span_count = 0;
}

static void remove_span(store_checkpoint *state, uint32_t index) {
    state->span_count--;
    memmove(&state->spans[index], &state->spans[index + 1],
            (state->span_count - index) * sizeof(store_span));
}

/* With one span too many, the shortest acknowledged stretch is sent again. */
static void limit_spans(store_checkpoint *state) {
    if (state->span_count <= STORE_SPANS) {
        return;
    }
    store_span *spans = state->spans;
    uint32_t best = 0;
    for (uint32_t i = 1; i + 1 < state->span_count; i++) {
        if (spans[i + 1].first - spans[i].end < spans[best + 1].first - spans[best].end) {
            best = i;
        }
    }
    spans[best].end = spans[best + 1].end;
    remove_span(state, best + 1);
}

void store_release(store *self, uint32_t number) {
    store_checkpoint *state = &self->state;
    for (uint32_t i = 0; i < state->span_count; i++) {
        store_span *span = &state->spans[i];
        if (number < span->first || number >= span->end) {
            continue;
        }
        if (span->end - span->first == 1) {
            remove_span(state, i);
        } else if (number == span->first) {
            span->first++;
        } else if (number + 1 == span->end) {
            span->end--;
        } else {
            memmove(span + 1, span, (state->span_count++ - i) * sizeof *span);
            span[0].end = number;
            span[1].first = number + 1;
            limit_spans(state);
        }
        self->changed = true;
        return;
    }
}

uint32_t store_next(const store *self, uint32_t number) {
    for (uint32_t i = 0; i < self->state.span_count; i++) {
        const store_span *span = &self->state.spans[i];
        if (number < span->end) {
            return number > span->first ? number : span->first;
        }
    }
    return STORE_NONE;
}

static void note_record(store *self, const store_record *record) {
    store_checkpoint *state = &self->state;
    if (state->head >= state->slots) {
        store_release(self, state->head - state->slots);
    }
    if (!state->span_count || state->spans[state->span_count - 1].end != state->head) {
        state->spans[state->span_count++].first = state->head;
    }
    state->spans[state->span_count - 1].end = ++state->head;
    limit_spans(state);
    state->end_us = record->end_us;
    if (record->has_sos) {
        state->sos = record->number;
    }
    self->changed = true;
}

static outcome load(store *self, uint32_t number, store_record *record) {
    if (self->in_ram) {
        *record = self->ram[number % STORE_RAM_SLOTS];
        return record->number == number ? FOUND : ABSENT;
    }
    uint32_t sector = first_sector(self, number);
    if (!card_read(sector, 1, record)) {
        return CARD_FAILED;
    }
    if (record->epoch != self->state.epoch || record->number != number ||
        record->frame_bytes > STORE_FRAME_BYTES || record->end_us < 0 ||
        record->end_us > LAST_TIME_US) {
        return ABSENT;
    }
    uint32_t more = sector_count(record) - 1;
    if (more && !card_read(sector + 1, more, (uint8_t *)record + HAL_SECTOR_BYTES)) {
        return CARD_FAILED;
    }
    return record->crc == record_crc(record) ? FOUND : ABSENT;
}

bool store_read(store *self, uint32_t number, store_record *record) {
    if (load(self, number, record) == FOUND) {
        return true;
    }
    hal_log("a stored frame cannot be read, and is given up");
    store_release(self, number);
    return false;
}

void store_append(store *self, store_record *record) {
    record->epoch = self->state.epoch;
    record->number = self->state.head;
    record->crc = record_crc(record);
    if (!self->in_ram &&
        !card_write(first_sector(self, record->number), sector_count(record), record)) {
        move_to_ram(self);
    }
    if (self->in_ram) {
        self->ram[record->number % STORE_RAM_SLOTS] = *record;
    }
    note_record(self, record);
}

void store_save(store *self) {
    if (self->in_ram || !self->changed) {
        return;
    }
    _Alignas(4) uint8_t sector[HAL_SECTOR_BYTES] = {0};
    self->state.generation++;
    self->state.crc = checkpoint_crc(&self->state);
    memcpy(sector, &self->state, sizeof self->state);
    self->changed = false;
    if (!card_write(self->state.generation % STORE_SLOT_SECTORS, 1, sector)) {
        move_to_ram(self);
    }
}

static bool is_sound(const store_checkpoint *state, uint32_t slots) {
    if (state->magic != MAGIC || state->crc != checkpoint_crc(state) || state->slots != slots ||
        state->span_count > STORE_SPANS || state->head > LAST_NUMBER || state->end_us < 0 ||
        state->end_us > LAST_TIME_US) {
        return false;
    }
    uint32_t end = state->head > slots ? state->head - slots : 0;
    for (uint32_t i = 0; i < state->span_count; i++) {
        if (state->spans[i].first < end || state->spans[i].first >= state->spans[i].end) {
            return false;
        }
        end = state->spans[i].end;
    }
    return end <= state->head;
}

static bool recover(store *self, store_record *scratch) {
    if (!card_read(0, STORE_SLOT_SECTORS, scratch)) {
        return false;
    }
    bool formatted = false;
    for (int i = 0; i < STORE_SLOT_SECTORS; i++) {
        store_checkpoint found;
        memcpy(&found, (uint8_t *)scratch + i * HAL_SECTOR_BYTES, sizeof found);
        if (is_sound(&found, self->state.slots) &&
            (!formatted || (int32_t)(found.generation - self->state.generation) > 0)) {
            self->state = found;
            formatted = true;
        }
    }
    outcome last = ABSENT;
    while (formatted && (last = load(self, self->state.head, scratch)) == FOUND) {
        note_record(self, scratch);
    }
    return last != CARD_FAILED;
}

void store_mount(store *self, store_record *scratch) {
    uint32_t slots = hal_card_sectors() / STORE_SLOT_SECTORS;
    self->in_ram = false;
    self->state = (store_checkpoint){
        .magic = MAGIC, .epoch = hal_random(), .slots = slots - 1, .sos = STORE_NONE};
    if (slots <= STORE_RAM_SLOTS || !recover(self, scratch)) {
        move_to_ram(self);
    }
    /* Replace every checkpoint, so that no stray one can ever pass for the newest. */
    for (int i = 0; i < STORE_SLOT_SECTORS; i++) {
        self->changed = true;
        store_save(self);
    }
}
