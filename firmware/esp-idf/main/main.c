/* NEVER COMPILED. Starts the board, and runs the core's two tasks. */
#include "board.h"
#include "driver/gpio.h"
#include "esp_log.h"
#include "esp_random.h"
#include "esp_task_wdt.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "hal.h"
#include "sdkconfig.h"
#include "strap.h"

void hal_buzzer(bool on) {
    gpio_set_level(PIN_BUZZER, on);
}

uint32_t hal_random(void) {
    return esp_random(); /* Truly random, since the radio is on before the core starts. */
}

void hal_log(const char *message) {
    ESP_LOGW("strap", "%s", message);
}

/* A late turn is made up for at once, so the count of samples stays a clock. */
static void sample(void *unused) {
    (void)unused;
    ESP_ERROR_CHECK(esp_task_wdt_add(NULL));
    for (TickType_t due = xTaskGetTickCount();;) {
        xTaskDelayUntil(&due, pdMS_TO_TICKS(STRAP_SAMPLE_US / 1000));
        strap_sample();
        esp_task_wdt_reset();
    }
}

void app_main(void) {
    gpio_config_t buzzer = {.pin_bit_mask = 1ULL << PIN_BUZZER, .mode = GPIO_MODE_OUTPUT};
    ESP_ERROR_CHECK(gpio_config(&buzzer));
    strap_link_start();
    strap_card_start();
    strap_sensors_start();
    if (!strap_start(CONFIG_STRAP_TOKEN, CONFIG_STRAP_BATCH_S)) {
        hal_log("set the token with `idf.py menuconfig`");
        return;
    }
    xTaskCreate(sample, "sample", 4096, NULL, PRIORITY_SAMPLER, NULL);
    vTaskPrioritySet(NULL, PRIORITY_CORE);
    ESP_ERROR_CHECK(esp_task_wdt_add(NULL));
    for (;;) {
        strap_step();
        esp_task_wdt_reset();
        vTaskDelay(pdMS_TO_TICKS(5));
    }
}
