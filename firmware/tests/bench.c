#include "bench.h"

#include <pb_decode.h>
#include <pb_encode.h>
#include <string.h>

#include "strap.h"

bench_board bench;
static uint32_t random_state;

void bench_reset(uint32_t seed) {
    memset(&bench, 0, sizeof bench);
    bench.card_sectors = sizeof bench.card / HAL_SECTOR_BYTES;
    bench.answer.status = buddyline_v1_Ack_Status_STATUS_STORED;
    bench.reading = (hal_reading){1650, 1650, 1360, 4000, {0, 0, 1024}, true, false, false};
    random_state = (seed + 1) * 2654435761u;
}

void bench_run_ms(int64_t duration_ms) {
    for (int64_t end_ms = bench.now_ms + duration_ms; bench.now_ms < end_ms;) {
        bench.now_ms += STRAP_SAMPLE_US / 1000;
        strap_sample();
        strap_step();
    }
}

void bench_inject(const void *data, size_t size) {
    if (bench.down_bytes + size <= sizeof bench.down) {
        memcpy(bench.down + bench.down_bytes, data, size);
        bench.down_bytes += size;
    }
}

static void reply(const pb_msgdesc_t *fields, const void *message) {
    uint8_t data[128] = {0};
    pb_ostream_t stream = pb_ostream_from_buffer(data + 4, sizeof data - 4);
    CHECK(pb_encode(&stream, fields, message));
    data[3] = (uint8_t)stream.bytes_written;
    if (!bench.silent) {
        bench_inject(data, 4 + stream.bytes_written);
    }
}

static void serve(pb_istream_t *stream) {
    if (!bench.greeted) {
        bench.greeted = true;
        reply(buddyline_v1_Welcome_fields, &(buddyline_v1_Welcome){.accepted = !bench.wrong_token});
        return;
    }
    buddyline_v1_Frame frame = buddyline_v1_Frame_init_zero;
    buddyline_v1_Ack ack = {.status = buddyline_v1_Ack_Status_STATUS_REFUSED};
    if (pb_decode(stream, buddyline_v1_Frame_fields, &frame)) {
        CHECK(bench.frame_count < BENCH_FRAMES);
        bench.frames[bench.frame_count++] = frame;
        ack = bench.answer;
        ack.boot_id = frame.boot_id;
        ack.sequence = frame.sequence;
    }
    reply(buddyline_v1_Ack_fields, &ack);
}

void hal_read_sensors(hal_reading *reading) {
    *reading = bench.reading;
}

uint32_t hal_card_sectors(void) {
    return bench.card_sectors;
}

bool hal_card_read(uint32_t sector, uint32_t count, uint8_t *data) {
    CHECK(sector + count <= bench.card_sectors);
    memcpy(data, bench.card + sector * HAL_SECTOR_BYTES, count * HAL_SECTOR_BYTES);
    return !bench.card_fails;
}

bool hal_card_write(uint32_t sector, uint32_t count, const uint8_t *data) {
    CHECK(sector + count <= bench.card_sectors);
    long size = count * HAL_SECTOR_BYTES;
    uint8_t *target = bench.card + sector * HAL_SECTOR_BYTES;
    if (bench.card_fails) {
        return false;
    }
    if (bench.power_left_bytes && (bench.power_left_bytes -= size) <= 0) {
        memset(target, 0xff, (size_t)size);
        memcpy(target, data, (size_t)(size + bench.power_left_bytes));
        bench.power_left_bytes = 0;
        hal_link_close();
        longjmp(bench.power_cut, 1);
    }
    memcpy(target, data, (size_t)size);
    return true;
}

hal_link_state hal_link_open(void) {
    bench.opened_ms[bench.open_count++ % 64] = bench.now_ms;
    return bench.link_down ? HAL_LINK_DOWN : HAL_LINK_UP;
}

/* The link moves a random part of what it is offered. */
int hal_link_send(const uint8_t *data, size_t size) {
    size = hal_random() % 2 ? size : hal_random() % size;
    if (bench.link_down) {
        return -1;
    }
    memcpy(bench.up + bench.up_bytes, data, size);
    bench.up_bytes += size;
    if (bench.up_bytes >= 4 && bench.up_bytes == 4u + (bench.up[2] << 8 | bench.up[3])) {
        pb_istream_t stream = pb_istream_from_buffer(bench.up + 4, bench.up_bytes - 4);
        bench.up_bytes = 0;
        serve(&stream);
    }
    return (int)size;
}

int hal_link_receive(uint8_t *data, size_t size) {
    size = 1 + hal_random() % size;
    size = size < bench.down_bytes ? size : bench.down_bytes;
    if (bench.link_down) {
        return -1;
    }
    memcpy(data, bench.down, size);
    memmove(bench.down, bench.down + size, bench.down_bytes -= size);
    return (int)size;
}

void hal_link_close(void) {
    bench.greeted = false;
    bench.up_bytes = bench.down_bytes = 0;
}

float hal_link_dbm(void) {
    return -55;
}

void hal_buzzer(bool on) {
    bench.buzzer = on;
}

uint32_t hal_random(void) {
    random_state ^= random_state << 13;
    random_state ^= random_state >> 17;
    return random_state ^= random_state << 5;
}

void hal_log(const char *message) {
    (void)message;
}
