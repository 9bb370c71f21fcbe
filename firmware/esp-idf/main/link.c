/* NEVER COMPILED. Wi-Fi, and a TCP or TLS stream to the gateway. */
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
#include "hal.h"
#include "nvs_flash.h"
#include "sdkconfig.h"

#define CONNECT_TIMEOUT_MS 3000 /* Meanwhile the core's queue of 5 s holds the samples. */

static atomic_bool has_address;
static esp_tls_t *stream;

static void on_event(void *unused, esp_event_base_t base, int32_t id, void *data) {
    (void)unused, (void)data;
    if (base == IP_EVENT) {
        has_address = true;
    } else if (id == WIFI_EVENT_STA_START || id == WIFI_EVENT_STA_DISCONNECTED) {
        has_address = false;
        esp_wifi_connect();
    }
}

void link_start(void) {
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
}

hal_link_state hal_link_open(void) {
    if (!has_address) {
        return HAL_LINK_OPENING;
    }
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
    if (!(stream = esp_tls_init()) ||
        esp_tls_conn_new_sync(host, strlen(host), CONFIG_STRAP_PORT, &config, stream) != 1 ||
        esp_tls_get_conn_sockfd(stream, &descriptor) != ESP_OK ||
        fcntl(descriptor, F_SETFL, O_NONBLOCK) < 0) {
        return HAL_LINK_DOWN;
    }
    return HAL_LINK_UP;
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

void hal_link_close(void) {
    if (stream) {
        esp_tls_conn_destroy(stream);
        stream = NULL;
    }
}

float hal_link_dbm(void) {
    wifi_ap_record_t point;
    return esp_wifi_sta_get_ap_info(&point) == ESP_OK ? point.rssi : NAN;
}
