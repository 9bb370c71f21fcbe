/* The chest strap. It has one static instance and no heap.
 *
 *     strap_start(token, 1);
 *     every 5 ms, at a high priority:   strap_sample();
 *     in one other task, every few ms:  strap_step();
 *
 * The strap's clock is its count of samples. After a power-up it goes on from the newest stored
 * frame, so that every frame's age is known but for the time without power. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define STRAP_SAMPLE_US 5000

/* `token` must outlive the strap. False unless `batch_s` is 1 to 10 and the token fits. */
bool strap_start(const char *token, uint32_t batch_s);

/* Reads the sensors and the button into a queue of 5 s. It never waits for `strap_step`. */
void strap_sample(void);

/* Frames, stores and sends, and works the buzzer. */
void strap_step(void);
