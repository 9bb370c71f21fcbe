#include "batch.h"

#include <math.h>
#include <pb_encode.h>
#include <string.h>

#include "buddyline/v1/frames.pb.h"

#define SUPPLY_MV 3300
#define ECG_GAIN 1100.0f /* The AD8232's 100, and 11 in the filter of the usual boards. */
#define COUNTS_PER_G 1024
#define THERMISTOR_BETA_K 3950.0f
#define ZERO_C_IN_K 273.15f

typedef struct {
    const int16_t *values;
    size_t count;
} counts;

/* Keeps each count within two bytes on the wire, so that the longest batch fits a record. */
static int16_t clamped(int32_t value) {
    return (int16_t)(value < -8192 ? -8192 : value > 8191 ? 8191 : value);
}

/* A 10 kOhm thermistor to ground, under 10 kOhm. At either rail it is cut or shorted. */
static float temperature_c(float mv) {
    if (mv < 100 || mv > SUPPLY_MV - 200) {
        return NAN;
    }
    float ratio = mv / (SUPPLY_MV - mv);
    return 1 / (1 / (ZERO_C_IN_K + 25) + logf(ratio) / THERMISTOR_BETA_K) - ZERO_C_IN_K;
}

/* A typical lithium polymer cell under a light load, in steps of 10 %. */
static float battery_percent(float mv) {
    static const float steps_mv[] = {3300, 3680, 3730, 3770, 3800, 3840,
                                     3870, 3950, 4020, 4110, 4200};
    for (int i = 1; i <= 10; i++) {
        if (mv < steps_mv[i]) {
            float short_by = (steps_mv[i] - mv) / (steps_mv[i] - steps_mv[i - 1]);
            return short_by > 1 ? 0 : 10 * ((float)i - short_by);
        }
    }
    return 100;
}

static int32_t take(int32_t *sum) {
    int32_t value = *sum;
    *sum = 0;
    return value;
}

void batch_begin(batch *self, int64_t start_us) {
    memset(self, 0, sizeof *self);
    self->start_us = start_us;
}

void batch_add(batch *self, const hal_reading *reading) {
    uint32_t tick = self->ticks++;
    self->ecg[tick] = clamped(reading->ecg_mv - SUPPLY_MV / 2);
    self->lead_off[tick / BATCH_PER_LEAD_OFF] |= reading->lead_off;
    self->acceleration_failed |= !reading->has_acceleration;
    for (uint32_t axis = 0; axis < 3; axis++) {
        self->acceleration_sums[axis] += reading->acceleration[axis];
        if (self->ticks % BATCH_PER_ACCELERATION == 0) {
            self->acceleration[3 * (tick / BATCH_PER_ACCELERATION) + axis] =
                clamped(take(&self->acceleration_sums[axis]) / BATCH_PER_ACCELERATION);
        }
    }
    self->cord_sum += reading->cord_mv;
    if (self->ticks % BATCH_PER_BREATH == 0) { /* In quarters of a mV, about the middle. */
        int32_t quarters = 4 * take(&self->cord_sum) / BATCH_PER_BREATH;
        self->breathing[tick / BATCH_PER_BREATH] = clamped(quarters - 2 * SUPPLY_MV);
    }
    self->thermistor_sum += reading->thermistor_mv;
    self->battery_sum += reading->battery_mv;
    if (self->ticks % BATCH_RATE_HZ == 0) {
        uint32_t second = tick / BATCH_RATE_HZ;
        float thermistor_mv = (float)take(&self->thermistor_sum) / BATCH_RATE_HZ;
        float battery_mv = (float)take(&self->battery_sum) / BATCH_RATE_HZ;
        self->temperature_c[second] = temperature_c(thermistor_mv);
        self->battery_percent[second] = battery_percent(battery_mv);
        self->link_dbm[second] = hal_link_dbm();
    }
}

void batch_press(batch *self, bool is_sos) {
    if (self->press_count < BATCH_PRESSES) {
        self->press_count++;
    } else if (!is_sos) {
        return;
    }
    self->presses[self->press_count - 1].tick = self->ticks - 1;
    self->presses[self->press_count - 1].is_sos = is_sos;
}

static bool write_values(pb_ostream_t *stream, const counts *source) {
    for (size_t i = 0; i < source->count; i++) {
        if (!pb_encode_svarint(stream, source->values[i])) {
            return false;
        }
    }
    return true;
}

static bool write_packed(pb_ostream_t *stream, const pb_field_t *field, void *const *source) {
    pb_ostream_t sizing = PB_OSTREAM_SIZING;
    return write_values(&sizing, *source) && pb_encode_tag(stream, PB_WT_STRING, field->tag) &&
           pb_encode_varint(stream, sizing.bytes_written) && write_values(stream, *source);
}

static bool write_channel(pb_ostream_t *stream, const buddyline_v1_Channel *channel) {
    return pb_encode_tag(stream, PB_WT_STRING, buddyline_v1_Frame_channels_tag) &&
           pb_encode_submessage(stream, buddyline_v1_Channel_fields, channel);
}

static bool write_counts(pb_ostream_t *stream, buddyline_v1_Kind kind, int rate_hz, float scale,
                         counts source) {
    buddyline_v1_Channel channel = {.kind = kind, .rate_hz = rate_hz, .scale = scale};
    channel.counts = (pb_callback_t){.funcs.encode = write_packed, .arg = &source};
    return !source.count || write_channel(stream, &channel);
}

static bool write_seconds(pb_ostream_t *stream, buddyline_v1_Kind kind, const float *values,
                          uint32_t count) {
    buddyline_v1_Channel channel = {.kind = kind, .rate_hz = 1, .samples_count = (pb_size_t)count};
    memcpy(channel.samples, values, count * sizeof *values);
    return !count || write_channel(stream, &channel);
}

static bool write_channels(pb_ostream_t *stream, const pb_field_t *field, void *const *argument) {
    (void)field;
    const batch *self = *argument;
    uint32_t ticks = self->ticks, seconds = ticks / BATCH_RATE_HZ;
    uint32_t moves = self->acceleration_failed ? 0 : ticks / BATCH_PER_ACCELERATION;
    return write_counts(stream, buddyline_v1_Kind_KIND_ECG, BATCH_RATE_HZ, 1 / ECG_GAIN,
                        (counts){self->ecg, ticks}) &&
           write_counts(stream, buddyline_v1_Kind_KIND_ACCELERATION,
                        BATCH_RATE_HZ / BATCH_PER_ACCELERATION, 1.0f / COUNTS_PER_G,
                        (counts){self->acceleration, 3 * moves}) &&
           write_counts(stream, buddyline_v1_Kind_KIND_BREATHING, BATCH_RATE_HZ / BATCH_PER_BREATH,
                        0.25f, (counts){self->breathing, ticks / BATCH_PER_BREATH}) &&
           write_counts(stream, buddyline_v1_Kind_KIND_LEAD_OFF, BATCH_RATE_HZ / BATCH_PER_LEAD_OFF,
                        1, (counts){self->lead_off, ticks / BATCH_PER_LEAD_OFF}) &&
           write_seconds(stream, buddyline_v1_Kind_KIND_SKIN_TEMPERATURE, self->temperature_c,
                         seconds) &&
           write_seconds(stream, buddyline_v1_Kind_KIND_BATTERY, self->battery_percent, seconds) &&
           write_seconds(stream, buddyline_v1_Kind_KIND_LINK, self->link_dbm, seconds);
}

bool batch_encode(const batch *self, uint64_t boot_id, uint64_t sequence, store_record *record) {
    buddyline_v1_Frame frame = {
        .boot_id = boot_id,
        .sequence = sequence,
        .device_time_us = self->start_us,
        .duration_us = (int64_t)self->ticks * BATCH_TICK_US,
        .channels = {.funcs.encode = write_channels, .arg = (void *)self},
        .presses_count = (pb_size_t)self->press_count,
    };
    record->has_sos = false;
    for (uint32_t i = 0; i < self->press_count; i++) {
        strcpy(frame.presses[i].name, self->presses[i].is_sos ? "sos" : "cancel");
        frame.presses[i].offset_us = (int64_t)self->presses[i].tick * BATCH_TICK_US;
        record->has_sos |= self->presses[i].is_sos;
    }
    pb_ostream_t stream = pb_ostream_from_buffer(record->frame, sizeof record->frame);
    bool fits = pb_encode(&stream, buddyline_v1_Frame_fields, &frame);
    record->frame_bytes = (uint16_t)stream.bytes_written;
    record->end_us = frame.device_time_us + frame.duration_us;
    return fits;
}
