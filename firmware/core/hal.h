/* All that the core needs of a board. A port defines these functions. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "symbols.h"

#define HAL_SECTOR_BYTES 512

/* Every sensor at one instant. */
typedef struct {
    uint16_t ecg_mv; /* At the AD8232's output. */
    uint16_t cord_mv;
    uint16_t thermistor_mv;
    uint16_t battery_mv;     /* Of the cell, with any divider undone. */
    int16_t acceleration[3]; /* 1024 counts are 1 g. */
    bool has_acceleration;
    bool lead_off;
    bool button_down;
} hal_reading;

typedef enum { HAL_LINK_DOWN, HAL_LINK_OPENING, HAL_LINK_UP } hal_link_state;

/* The only one that `strap_sample` calls. It must take well under 5 ms. */
void hal_read_sensors(hal_reading *reading);

/* 0 without a card. A write is on the card when it returns; a power cut may tear it anywhere.
 * A card that hangs must fail within a second: three attempts have to fit the queue of 5 s. */
uint32_t hal_card_sectors(void);
bool hal_card_read(uint32_t sector, uint32_t count, uint8_t *data);
bool hal_card_write(uint32_t sector, uint32_t count, const uint8_t *data);

/* A byte stream to the gateway. `open` is called until it stops answering OPENING. `send` and
 * `receive` return the bytes moved, which may be 0, or -1 for a broken link. None may wait,
 * not even for a name to be looked up: frames, the SOS's beep and the buzzer would wait too. */
hal_link_state hal_link_open(void);
int hal_link_send(const uint8_t *data, size_t size);
int hal_link_receive(uint8_t *data, size_t size);
void hal_link_close(void);

/* NAN without a network. */
float hal_link_dbm(void);

void hal_buzzer(bool on);

/* Must differ from one power-up to the next. */
uint32_t hal_random(void);

void hal_log(const char *message);
