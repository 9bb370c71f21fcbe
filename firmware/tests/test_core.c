#include <string.h>

#include "batch.h"
#include "bench.h"
#include "strap.h"

#define SECOND_US 1000000

static store records;
static store_record record;

static void start(uint32_t batch_s) {
    hal_link_close();
    CHECK(strap_start("token", batch_s));
}

static void press_ms(int duration_ms) {
    bench.reading.button_down = true;
    bench_run_ms(duration_ms);
    bench.reading.button_down = false;
}

/* How often the frame that starts at this second of the strap's clock has come. */
static int arrivals(int second) {
    int count = 0;
    for (uint32_t i = 0; i < bench.frame_count; i++) {
        count += bench.frames[i].device_time_us == (int64_t)second * SECOND_US;
    }
    return count;
}

static int presses(const char *name) {
    int count = 0;
    for (uint32_t i = 0; i < bench.frame_count; i++) {
        for (int j = 0; j < bench.frames[i].presses_count; j++) {
            count += !strcmp(bench.frames[i].presses[j].name, name);
        }
    }
    return count;
}

static void a_batch_lasts_1_to_10_s(void) {
    CHECK(!strap_start("token", 0) && !strap_start("token", 11) && !strap_start("", 1));
    start(10);
    bench_run_ms(20100);
    CHECK(bench.frame_count == 2 && bench.frames[1].duration_us == 10 * SECOND_US);
}

static void the_largest_batch_fits_a_record(void) {
    static batch full;
    hal_reading worst = {UINT16_MAX, UINT16_MAX, 1000, 4000, {INT16_MIN, INT16_MAX, -9000},
                         1,          1,          0};
    batch_begin(&full, INT64_C(1) << 52);
    while (full.ticks < BATCH_TICKS) {
        batch_add(&full, &worst);
    }
    for (int i = 0; i < 9; i++) {
        batch_press(&full, i == 8);
    }
    CHECK(batch_encode(&full, UINT64_MAX, UINT64_MAX, &record) && record.has_sos);
}

static void after_an_outage_live_frames_go_first_then_an_sos_then_the_oldest(void) {
    start(1);
    bench.link_down = true;
    bench_run_ms(40000);
    press_ms(2500);
    bench_run_ms(57500);
    bench.link_down = false;
    bench_run_ms(12000);
    uint32_t next = 0;
    while (bench.frames[next].waited_us < 21 * SECOND_US) {
        next++;
    }
    CHECK(next >= 20 && !strcmp(bench.frames[next].presses[0].name, "sos"));
    CHECK(bench.frames[next + 1].sequence == 0 &&
          bench.frames[next + 1].waited_us > 98 * SECOND_US);
    for (int second = 0; second < 110; second++) {
        CHECK(arrivals(second) == 1);
    }
}

static void attempts_to_connect_back_off_to_8_s(void) {
    start(1);
    bench.wrong_token = true;
    bench_run_ms(60000);
    for (uint32_t i = 1; i < bench.open_count; i++) {
        int64_t longest_ms = i < 5 ? 250 << i : 8000;
        int64_t rest_ms = bench.opened_ms[i] - bench.opened_ms[i - 1];
        CHECK(rest_ms >= longest_ms / 2 && rest_ms <= longest_ms + 50);
    }
    CHECK(bench.open_count > 8 && !bench.frame_count);
}

static void a_frame_is_resent_after_silence_and_retry_but_not_after_a_refusal(void) {
    start(1);
    bench_run_ms(500);
    bench.silent = true;
    bench_run_ms(1000);
    bench.silent = false;
    bench.answer.status = buddyline_v1_Ack_Status_STATUS_RETRY;
    bench.answer.retry_after_ms = 9000;
    bench_run_ms(5000);
    CHECK(arrivals(0) == 2);
    bench.answer.status = buddyline_v1_Ack_Status_STATUS_REFUSED;
    bench_run_ms(30000);
    CHECK(arrivals(0) == 3);
}

static void a_gateway_that_stops_answering_is_left(void) {
    start(1);
    bench_run_ms(500);
    bench.silent = true;
    bench_run_ms(17000);
    CHECK(bench.open_count == 2);
}

static void a_power_cut_in_any_write_loses_no_stored_frame(void) {
    for (volatile long bytes = 1; bytes < 15000; bytes += bytes < 8000 ? 701 : 53) {
        bench_reset((uint32_t)bytes);
        bench.link_down = bytes % 2;
        bench.power_left_bytes = bytes;
        if (!setjmp(bench.power_cut)) {
            start(1);
            bench_run_ms(60000);
            CHECK(!"the power was cut");
        }
        int whole_s = (int)(bench.now_ms / 1000);
        bench.link_down = false;
        uint32_t before = bench.frame_count;
        start(1);
        bench_run_ms(500);
        for (int second = 0; second < whole_s - 1; second++) { /* The last may be the torn one. */
            CHECK(arrivals(second) >= 1);
        }
        CHECK(before == bench.frame_count || bench.frames[before].from_earlier_boot);
        bench_run_ms(600);
        const buddyline_v1_Frame *last = &bench.frames[bench.frame_count - 1];
        CHECK(!last->from_earlier_boot && arrivals((int)(last->device_time_us / SECOND_US)) == 1);
    }
}

static void a_full_card_keeps_the_newest_frames(void) {
    bench.card_sectors = 11 * STORE_SLOT_SECTORS;
    bench.link_down = true;
    start(1);
    bench_run_ms(25000);
    bench.link_down = false;
    start(1);
    bench_run_ms(500);
    CHECK(bench.frame_count == 10 && arrivals(15) && arrivals(24));
}

static void live_frames_go_on_when_the_card_fails(void) {
    start(1);
    bench_run_ms(2500);
    bench.card_fails = true;
    bench_run_ms(10000);
    CHECK(bench.frame_count == 12 && arrivals(2) && arrivals(11));
}

static void scattered_acknowledgements_forget_no_record(void) {
    store_mount(&records, &record);
    for (int i = 0; i < BENCH_SLOTS; i++) {
        record.frame_bytes = 0;
        store_append(&records, &record);
    }
    for (uint32_t number = 1; number < BENCH_SLOTS; number += 2) {
        store_release(&records, number);
    }
    store_save(&records);
    store_mount(&records, &record);
    for (uint32_t number = 0; number < BENCH_SLOTS; number += 2) {
        CHECK(store_next(&records, number) == number);
    }
    CHECK(records.state.span_count == STORE_SPANS);
}

/* Found by fuzzing: the count wrapped, and the old checkpoint won at every power-up. */
static void a_checkpoint_with_the_highest_generation_does_not_hide_later_ones(void) {
    store_mount(&records, &record);
    memset(bench.card, 0, STORE_SLOT_BYTES);
    records.state.generation = UINT32_MAX - 1;
    records.changed = true;
    store_save(&records);
    store_mount(&records, &record);
    store_append(&records, &record);
    store_release(&records, 0);
    store_save(&records);
    store_mount(&records, &record);
    CHECK(records.state.head == 1 && store_next(&records, 0) == STORE_NONE);
}

/* Found by fuzzing: its answer never matched it, so it ended every connection. */
static void a_record_that_is_not_what_it_seems_does_not_block_live_frames(void) {
    store_mount(&records, &record);
    static const char *const frames[] = {"\x08\x07\x10\x09", "\x08\x07\x2a\x02"};
    for (int i = 0; i < 2; i++) {
        record = (store_record){.frame_bytes = 4};
        memcpy(record.frame, frames[i], 4);
        store_append(&records, &record);
    }
    start(1);
    bench_run_ms(3100);
    CHECK(bench.open_count == 1 && bench.frame_count == 4 && bench.frames[0].sequence == 9);
}

static void a_stall_past_the_queue_leaves_a_gap_in_time(void) {
    start(1);
    for (int tick = 0; tick < 8 * BATCH_RATE_HZ; tick++) {
        strap_sample();
    }
    strap_step();
    bench_run_ms(1500);
    CHECK(bench.frames[5].duration_us == 120000 && bench.frames[6].device_time_us == 8 * SECOND_US);
}

static void an_sos_during_a_stall_past_the_queue_is_sent_after_it(void) {
    start(1);
    bench_run_ms(1500);
    for (int ms = 0; ms < 15000; ms += STRAP_SAMPLE_US / 1000) {
        bench.reading.button_down = (ms > 8000 && ms < 10500) || (ms > 12000 && ms < 12200);
        strap_sample();
    }
    bench_run_ms(500);
    CHECK(bench.buzzer);
    bench_run_ms(1500);
    CHECK(presses("sos") == 1 && presses("cancel") == 0);
}

static void a_long_press_is_an_sos_that_cuts_the_batch_short(void) {
    start(10);
    press_ms(10); /* A bounce. */
    bench_run_ms(500);
    press_ms(2100);
    CHECK(bench.buzzer);
    bench_run_ms(1000);
    CHECK(presses("sos") == 1 && !presses("cancel") && !bench.buzzer);
}

static void the_buzzer_sounds_as_ordered_until_a_short_press(void) {
    start(1);
    bench.answer.buzz_ms = 1500;
    bench_run_ms(1200);
    bench.answer.buzz_ms = 0;
    CHECK(bench.buzzer);
    bench_run_ms(1500);
    CHECK(!bench.buzzer);
    bench.answer.buzz_ms = 20000;
    bench_run_ms(500);
    bench.answer.buzz_ms = 0;
    press_ms(200);
    CHECK(bench.buzzer);
    bench_run_ms(1000);
    CHECK(!bench.buzzer && presses("cancel") == 1);
}

static void answers_that_make_no_sense_release_nothing(void) {
    static const struct {
        size_t size;
        const char *bytes;
    } answers[] = {
        {4, "\xff\xff\xff\xff"},             /* A length past the buffer. */
        {4, "\0\0\0\0"},                     /* No status. */
        {6, "\0\0\0\2\x18\x01"},             /* Stored, but of another boot. */
        {6, "\0\0\0\2\x18\xff"},             /* A number that does not end. */
        {9, "\0\0\0\5\x22\xff\xff\xff\x7f"}, /* Text longer than its message. */
    };
    for (size_t i = 0; i < sizeof answers / sizeof *answers; i++) {
        bench_reset(0);
        start(1);
        bench_run_ms(500);
        bench.silent = true;
        bench_run_ms(700);
        bench.silent = false;
        bench_inject(answers[i].bytes, answers[i].size);
        bench_run_ms(750);
        CHECK(arrivals(0) == 2);
    }
}

#define RUN(test) (bench_reset(0), test(), puts("ok " #test))

int main(void) {
    RUN(a_batch_lasts_1_to_10_s);
    RUN(the_largest_batch_fits_a_record);
    RUN(after_an_outage_live_frames_go_first_then_an_sos_then_the_oldest);
    RUN(attempts_to_connect_back_off_to_8_s);
    RUN(a_frame_is_resent_after_silence_and_retry_but_not_after_a_refusal);
    RUN(a_gateway_that_stops_answering_is_left);
    RUN(a_power_cut_in_any_write_loses_no_stored_frame);
    RUN(a_full_card_keeps_the_newest_frames);
    RUN(live_frames_go_on_when_the_card_fails);
    RUN(scattered_acknowledgements_forget_no_record);
    RUN(a_checkpoint_with_the_highest_generation_does_not_hide_later_ones);
    RUN(a_record_that_is_not_what_it_seems_does_not_block_live_frames);
    RUN(a_stall_past_the_queue_leaves_a_gap_in_time);
    RUN(an_sos_during_a_stall_past_the_queue_is_sent_after_it);
    RUN(a_long_press_is_an_sos_that_cuts_the_batch_short);
    RUN(the_buzzer_sounds_as_ordered_until_a_short_press);
    RUN(answers_that_make_no_sense_release_nothing);
}
