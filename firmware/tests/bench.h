/* A board in memory, with a card that can lose power and a gateway that can misbehave. */
#pragma once

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

#include "buddyline/v1/ingest.pb.h"
#include "store.h"

#define BENCH_SLOTS 128
#define BENCH_FRAMES 2048

#define CHECK(condition)                                                                           \
    ((condition)                                                                                   \
         ? (void)0                                                                                 \
         : (fprintf(stderr, "%s:%d: %s fails\n", __FILE__, __LINE__, #condition), abort()))

typedef struct {
    hal_reading reading;
    bool buzzer;
    int64_t now_ms;

    uint8_t card[(1 + BENCH_SLOTS) * STORE_SLOT_BYTES];
    uint32_t card_sectors;
    bool card_fails;
    long power_left_bytes; /* Once this much more is written, jump to `power_cut`. 0: never. */
    jmp_buf power_cut;

    bool link_down, silent, wrong_token;
    buddyline_v1_Ack answer; /* Sent for each frame, with that frame's numbers. */
    int64_t opened_ms[64];
    uint32_t open_count;
    buddyline_v1_Frame frames[BENCH_FRAMES]; /* As they came, without their channels. */
    uint32_t frame_count;

    bool greeted;
    uint8_t up[2 * STORE_SLOT_BYTES], down[4096];
    size_t up_bytes, down_bytes;
} bench_board;

extern bench_board bench;

/* A blank card and a gateway that stores everything. */
void bench_reset(uint32_t seed);

void bench_run_ms(int64_t duration_ms);

/* Bytes from the gateway, as they are. */
void bench_inject(const void *data, size_t size);
