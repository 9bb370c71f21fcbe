/* Gathers readings at 200 Hz into the channels of one frame. */
#pragma once

#include "store.h"

#define BATCH_RATE_HZ 200
#define BATCH_TICK_US (1000000 / BATCH_RATE_HZ)
#define BATCH_LONGEST_S 10
#define BATCH_PRESSES 4
#define BATCH_TICKS (BATCH_LONGEST_S * BATCH_RATE_HZ)

/* How many readings make one sample. */
#define BATCH_PER_ACCELERATION 4
#define BATCH_PER_BREATH 8
#define BATCH_PER_LEAD_OFF 20

typedef struct {
    int64_t start_us;
    uint32_t ticks;
    bool acceleration_failed;
    int32_t acceleration_sums[3], cord_sum, thermistor_sum, battery_sum;
    int16_t ecg[BATCH_TICKS];
    int16_t acceleration[3 * BATCH_TICKS / BATCH_PER_ACCELERATION];
    int16_t breathing[BATCH_TICKS / BATCH_PER_BREATH];
    int16_t lead_off[BATCH_TICKS / BATCH_PER_LEAD_OFF];
    float temperature_c[BATCH_LONGEST_S], battery_percent[BATCH_LONGEST_S];
    float link_dbm[BATCH_LONGEST_S];
    uint32_t press_count;
    struct {
        uint32_t tick;
        bool is_sos;
    } presses[BATCH_PRESSES];
} batch;

void batch_begin(batch *self, int64_t start_us);

/* The caller ends a batch at BATCH_TICKS, or sooner. */
void batch_add(batch *self, const hal_reading *reading);

/* A press at the newest reading. In a full batch an SOS replaces the last one. */
void batch_press(batch *self, bool is_sos);

/* Any batch fits its record. */
bool batch_encode(const batch *self, uint64_t boot_id, uint64_t sequence, store_record *record);
