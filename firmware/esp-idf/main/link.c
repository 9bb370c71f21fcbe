/* NEVER COMPILED WITH ESP-IDF. Wi-Fi, and a TCP or TLS stream to the gateway.
 *
 * Whatever can wait runs in a task of its own: the lookup of the gateway's name, which no time-out
 * of esp-tls covers, the handshake, the closing of a socket, and questions to the radio. */
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdatomic.h>
#include <string.h>

#include "board.h"
#include "esp_event.h"
#include "esp_netif.h"
#include "esp_tls.h"
#include "esp_wifi.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "hal.h"
#include "nvs_flash.h"
#include "sdkconfig.h"

#define CONNECT_TIMEOUT_MS 10000
#define TURN_MS 20
#define TURNS_A_SECOND (1000 / TURN_MS)
#define TASK_STACK_BYTES 10240 /* For a TLS handshake. */
#define NO_SIGNAL 0

/* In DIALLING and CLOSING only the link's task touches `state` and `stream`. In the others, only
 * the core's does. */
typedef enum { LINE_IDLE, LINE_DIALLING, LINE_OPEN, LINE_FAILED, LINE_CLOSING } line_state;

static atomic_int state, signal_dbm;
static atomic_bool has_address;
static esp_tls_t *stream;

static bool dial(void) {
    esp_tls_cfg_t config = {.timeout_ms = CONNECT_TIMEOUT_MS};
#if CONFIG_STRAP_TLS
    extern const unsigned char pem_start[] __asm__("_binary_gateway_pem_start");
    extern const unsigned char pem_end[] __asm__("_binary_gateway_pem_end");
    config.cacert_buf = pem_start;
    config.cacert_bytes = pem_end - pem_start;
#else
    config.is_plain_tcp = true;
#endif
    const char *host = CONFIG_STRAP_HOST;
    int descriptor;
    return (stream = esp_tls_init()) &&
           esp_tls_conn_new_sync(host, strlen(host), CONFIG_STRAP_PORT, &config, stream) == 1 &&
           esp_tls_get_conn_sockfd(stream, &descriptor) == ESP_OK &&
           fcntl(descriptor, F_SETFL, O_NONBLOCK) >= 0;
}

static void hang_up(line_state next) {
    if (stream) {
        esp_tls_conn_destroy(stream);
        stream = NULL;
    }
    state = next;
}

static void tend_link(void *unused) {
    (void)unused;
    for (uint32_t turn = 0;; turn++) {
        if (turn % TURNS_A_SECOND == 0) {
            wifi_ap_record_t point;
            signal_dbm = esp_wifi_sta_get_ap_info(&point) == ESP_OK ? point.rssi : NO_SIGNAL;
        }
        if (state == LINE_CLOSING) {
            hang_up(LINE_IDLE);
        } else if (state == LINE_DIALLING) {
            if (dial()) {
                state = LINE_OPEN;
            } else {
                hang_up(LINE_FAILED);
            }
        }
        vTaskDelay(pdMS_TO_TICKS(TURN_MS));
    }
}

static void on_event(void *unused, esp_event_base_t base, int32_t id, void *data) {
    (void)unused, (void)data;
    if (base == IP_EVENT) {
        has_address = true;
    } else if (id == WIFI_EVENT_STA_START || id == WIFI_EVENT_STA_DISCONNECTED) {
        has_address = false;
        esp_wifi_connect();
    }
}

void strap_link_start(void) {
    if (nvs_flash_init() != ESP_OK) {
        ESP_ERROR_CHECK(nvs_flash_erase());
        ESP_ERROR_CHECK(nvs_flash_init());
    }
    ESP_ERROR_CHECK(esp_netif_init());
    ESP_ERROR_CHECK(esp_event_loop_create_default());
    esp_netif_create_default_wifi_sta();
    wifi_init_config_t radio = WIFI_INIT_CONFIG_DEFAULT();
    wifi_config_t network = {
        .sta = {.ssid = CONFIG_STRAP_WIFI_SSID, .password = CONFIG_STRAP_WIFI_PASSWORD}};
    ESP_ERROR_CHECK(esp_wifi_init(&radio));
    ESP_ERROR_CHECK(esp_event_handler_register(WIFI_EVENT, ESP_EVENT_ANY_ID, on_event, NULL));
    ESP_ERROR_CHECK(esp_event_handler_register(IP_EVENT, IP_EVENT_STA_GOT_IP, on_event, NULL));
    ESP_ERROR_CHECK(esp_wifi_set_mode(WIFI_MODE_STA));
    ESP_ERROR_CHECK(esp_wifi_set_config(WIFI_IF_STA, &network));
    ESP_ERROR_CHECK(esp_wifi_start());
    BaseType_t made = xTaskCreate(tend_link, "link", TASK_STACK_BYTES, NULL, PRIORITY_LINK, NULL);
    ESP_ERROR_CHECK(made == pdPASS ? ESP_OK : ESP_ERR_NO_MEM);
}

hal_link_state hal_link_open(void) {
    switch (state) {
    case LINE_OPEN:
        return HAL_LINK_UP;
    case LINE_FAILED:
        state = LINE_IDLE;
        return HAL_LINK_DOWN;
    case LINE_IDLE:
        state = has_address ? LINE_DIALLING : LINE_IDLE;
        return HAL_LINK_OPENING;
    default:
        return HAL_LINK_OPENING;
    }
}

static int moved(ssize_t count) {
    bool must_wait = count == ESP_TLS_ERR_SSL_WANT_READ || count == ESP_TLS_ERR_SSL_WANT_WRITE ||
                     (count == -1 && errno == EAGAIN);
    return count > 0 ? (int)count : must_wait && has_address ? 0 : -1;
}

int hal_link_send(const uint8_t *data, size_t size) {
    return moved(esp_tls_conn_write(stream, data, size));
}

int hal_link_receive(uint8_t *data, size_t size) {
    return moved(esp_tls_conn_read(stream, data, size));
}

/* A dial goes on, and serves the next `open`. A lookup slower than the core's patience would
 * otherwise never be of use. */
void hal_link_close(void) {
    if (state == LINE_OPEN) {
        state = LINE_CLOSING;
    }
}

float hal_link_dbm(void) {
    int dbm = signal_dbm;
    return has_address && dbm != NO_SIGNAL ? (float)dbm : NAN;
}
