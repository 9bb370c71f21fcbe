/* Store and forward: a ring of frames on raw sectors, which survives a power cut at any byte.
 *
 * The card is cut into slots. Slot 0 holds checkpoints, one a sector, written in turn. Record n
 * lies in slot 1 + n % slots. Both carry a CRC-32, so a torn one counts as never written. Mounting
 * takes the newest checkpoint and adds the records written since. A cut can therefore forget an
 * acknowledgement, which costs a resend, but never a record.
 *
 * Without a working card the same ring runs on a few slots of RAM. */
#pragma once

#include "hal.h"

#define STORE_SLOT_SECTORS 16
#define STORE_SLOT_BYTES (STORE_SLOT_SECTORS * HAL_SECTOR_BYTES)
#define STORE_HEADER_BYTES 24
#define STORE_FRAME_BYTES (STORE_SLOT_BYTES - STORE_HEADER_BYTES)
#define STORE_RAM_SLOTS 6
#define STORE_SPANS 32
#define STORE_NONE UINT32_MAX

/* Stored as it lies in memory, on little-endian machines. */
typedef struct {
    uint32_t crc;   /* Of all that follows, up to the frame's end. */
    uint32_t epoch; /* New at each formatting, so that older records are ignored. */
    uint32_t number;
    uint16_t frame_bytes;
    uint16_t has_sos;
    int64_t end_us;
    uint8_t frame[STORE_FRAME_BYTES];
} store_record;

typedef struct {
    uint32_t first, end;
} store_span;

typedef struct {
    uint32_t crc;
    uint32_t magic; /* Holds the format's version. */
    uint32_t epoch;
    uint32_t generation;
    uint32_t slots;
    uint32_t head; /* The next record's number. */
    uint32_t sos;  /* The newest record with an SOS, or STORE_NONE. */
    uint32_t span_count;
    int64_t end_us;                    /* Of the newest record. */
    store_span spans[STORE_SPANS + 1]; /* The unacknowledged records, oldest first. */
} store_checkpoint;

typedef struct {
    store_checkpoint state;
    bool changed, in_ram;
    store_record ram[STORE_RAM_SLOTS];
} store;

/* A card without a checkpoint is formatted. `scratch` is overwritten. */
void store_mount(store *self, store_record *scratch);

/* Fills in `crc`, `epoch` and `number`. In a full ring the oldest record gives way. */
void store_append(store *self, store_record *record);

/* False if the record is damaged. It is then given up. */
bool store_read(store *self, uint32_t number, store_record *record);

/* The first unacknowledged record from `number` on, or STORE_NONE. */
uint32_t store_next(const store *self, uint32_t number);

void store_release(store *self, uint32_t number);

/* Writes a checkpoint, if anything has changed. */
void store_save(store *self);

uint32_t store_crc(const void *data, size_t size);
