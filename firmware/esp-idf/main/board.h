/* NEVER COMPILED. The wiring of an ESP32-C6-DevKitC-1. */
#pragma once

/* On this chip, channel n of ADC 1 is GPIO n. */
#define ADC_ECG 0
#define ADC_CORD 1
#define ADC_THERMISTOR 2
#define ADC_BATTERY 3

#define PIN_SDA 6
#define PIN_SCL 7
#define PIN_LEAD_OFF_PLUS 10
#define PIN_LEAD_OFF_MINUS 11
#define PIN_CARD_MOSI 18
#define PIN_CARD_CLOCK 19
#define PIN_CARD_MISO 20
#define PIN_CARD_SELECT 21
#define PIN_BUZZER 22
#define PIN_BUTTON 23

#define PRIORITY_SAMPLER 20 /* Above the TCP/IP task, below the radio's. */
#define PRIORITY_CORE 2
#define PRIORITY_LINK 1 /* A handshake's arithmetic must not hold up the frames. */

void strap_card_start(void);
void strap_link_start(void);
void strap_sensors_start(void);
