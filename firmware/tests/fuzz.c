/* Seeded fuzzing of all that the core parses: the card, and the gateway's answers.
 *
 * Whatever it is given, the strap must not trip a sanitizer, must send live frames again once the
 * gateway behaves, and must keep what it stores through the next power-up.
 *
 * usage: fuzz RUNS [FIRST_SEED] */
#include <pb_encode.h>
#include <string.h>

#include "bench.h"
#include "strap.h"

#define SLOTS 24

static uint32_t below(uint32_t limit) {
    return hal_random() % limit;
}

static void mutate(uint8_t *data, size_t size) {
    static const uint32_t edges[] = {0, 1, 33, 0x7fffffff, 0x80000000, 0xfffffffe, 0xffffffff};
    for (uint32_t count = 1 + below(3); count--;) {
        if (size >= 4 && below(2)) {
            memcpy(data + 4 * below((uint32_t)size / 4), &edges[below(7)], 4);
        } else {
            data[below((uint32_t)size)] ^= (uint8_t)(1 << below(8));
        }
    }
}

/* Mostly with the CRC mended, since a wrong one ends the parsing at once. */
static void damage_card(void) {
    bool is_checkpoint = below(2);
    uint8_t *start = is_checkpoint ? bench.card + below(4) * HAL_SECTOR_BYTES
                                   : bench.card + (1 + below(6)) * STORE_SLOT_BYTES;
    mutate(start, below(4) ? 56 : sizeof(store_checkpoint));
    uint16_t frame_bytes;
    memcpy(&frame_bytes, start + offsetof(store_record, frame_bytes), sizeof frame_bytes);
    size_t size = is_checkpoint ? sizeof(store_checkpoint) : STORE_HEADER_BYTES + frame_bytes + 0u;
    if (below(8) && size <= STORE_SLOT_BYTES) {
        uint32_t crc = store_crc(start + 4, size - 4);
        memcpy(start, &crc, sizeof crc);
    }
}

static void send_damaged_answer(void) {
    const buddyline_v1_Frame *last = &bench.frames[bench.frame_count ? bench.frame_count - 1 : 0];
    buddyline_v1_Ack ack = {last->boot_id, last->sequence, below(5), hal_random(), hal_random()};
    uint8_t data[64] = {0};
    pb_ostream_t stream = pb_ostream_from_buffer(data + 4, sizeof data - 4);
    CHECK(pb_encode(&stream, buddyline_v1_Ack_fields, &ack));
    data[3] = (uint8_t)stream.bytes_written;
    mutate(data + 4 * !!below(4), stream.bytes_written);
    bench_inject(data, 4 + stream.bytes_written - !below(8));
}

static void power_up(bool link_down) {
    hal_link_close();
    bench.link_down = link_down;
    bench.frame_count = 0;
    CHECK(strap_start("token", 1));
}

static bool a_live_frame_comes(void) {
    for (int second = 0; second < 60; second++) {
        bench.frame_count = 0;
        bench_run_ms(1000);
        for (uint32_t i = 0; i < bench.frame_count; i++) {
            if (!bench.frames[i].from_earlier_boot && bench.frames[i].waited_us < 1000000) {
                return true;
            }
        }
    }
    return false;
}

static bool the_newest_frame_outlasts_a_power_up(void) {
    uint64_t sequence = 0;
    for (uint32_t i = 0; i < bench.frame_count; i++) {
        if (!bench.frames[i].from_earlier_boot && bench.frames[i].sequence > sequence) {
            sequence = bench.frames[i].sequence;
        }
    }
    bench.link_down = true;
    bench_run_ms(3000);
    power_up(false);
    bench_run_ms(900);
    for (uint32_t i = 0; i < bench.frame_count; i++) {
        if (bench.frames[i].sequence == sequence + 3) {
            return true;
        }
    }
    return false;
}

static void run(uint32_t seed) {
    bench_reset(seed);
    bench.card_sectors = (1 + SLOTS) * STORE_SLOT_SECTORS;
    power_up(true);
    bench_run_ms(5000);
    for (uint32_t count = below(4); count--;) {
        damage_card();
    }
    power_up(false);
    bench_run_ms(below(4) * 400);
    bench.silent = true;
    for (uint32_t count = below(3); count--;) {
        bench_run_ms(1000);
        send_damaged_answer();
    }
    bench.silent = false;
    bench_run_ms(100);
    if (!a_live_frame_comes() || !the_newest_frame_outlasts_a_power_up()) {
        fprintf(stderr, "seed %u fails\n", seed);
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv) {
    uint32_t runs = argc > 1 ? (uint32_t)atol(argv[1]) : 300;
    uint32_t first = argc > 2 ? (uint32_t)atol(argv[2]) : 0;
    for (uint32_t seed = first; seed < first + runs; seed++) {
        run(seed);
    }
    printf("ok %u runs\n", runs);
}
