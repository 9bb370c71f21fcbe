/* As much of ESP-IDF as link.c uses, so that its logic can run on the host. */
#pragma once
#define _POSIX_C_SOURCE 200809L

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

#define CONFIG_STRAP_WIFI_SSID "name"
#define CONFIG_STRAP_WIFI_PASSWORD "password"
#define CONFIG_STRAP_HOST "gateway"
#define CONFIG_STRAP_PORT 7403

enum { ESP_OK, ESP_ERR_NO_MEM };
#define ESP_ERROR_CHECK(result) ((result) == ESP_OK ? (void)0 : abort())

#define nvs_flash_init() ESP_OK
#define nvs_flash_erase() ESP_OK
#define esp_netif_init() ESP_OK
#define esp_netif_create_default_wifi_sta()
#define esp_event_loop_create_default() ESP_OK
#define esp_wifi_init(radio) ((void)(radio), ESP_OK)
#define esp_wifi_set_mode(mode) ESP_OK
#define esp_wifi_set_config(interface, network) ((void)(network), ESP_OK)
#define esp_wifi_start() ESP_OK
#define esp_wifi_connect()
#define WIFI_INIT_CONFIG_DEFAULT() 0

typedef enum { WIFI_EVENT, IP_EVENT } esp_event_base_t;
enum { ESP_EVENT_ANY_ID, WIFI_EVENT_STA_START, WIFI_EVENT_STA_DISCONNECTED, IP_EVENT_STA_GOT_IP };
typedef void (*esp_event_handler_t)(void *, esp_event_base_t, int32_t, void *);
int esp_event_handler_register(esp_event_base_t, int32_t, esp_event_handler_t, void *);

typedef int wifi_init_config_t;
typedef struct {
    struct {
        const char *ssid, *password;
    } sta;
} wifi_config_t;
typedef struct {
    int8_t rssi;
} wifi_ap_record_t;
int esp_wifi_sta_get_ap_info(wifi_ap_record_t *point);

enum { ESP_TLS_ERR_SSL_WANT_READ = -0x6900, ESP_TLS_ERR_SSL_WANT_WRITE = -0x6880 };
typedef struct esp_tls esp_tls_t;
typedef struct {
    int timeout_ms;
    bool is_plain_tcp;
} esp_tls_cfg_t;
esp_tls_t *esp_tls_init(void);
int esp_tls_conn_new_sync(const char *, int, int, const esp_tls_cfg_t *, esp_tls_t *);
int esp_tls_get_conn_sockfd(esp_tls_t *, int *);
ssize_t esp_tls_conn_write(esp_tls_t *, const void *, size_t);
ssize_t esp_tls_conn_read(esp_tls_t *, void *, size_t);
int esp_tls_conn_destroy(esp_tls_t *);

typedef int BaseType_t;
#define pdPASS 1
#define pdMS_TO_TICKS(ms) (ms)
BaseType_t xTaskCreate(void (*task)(void *), const char *, uint32_t, void *, int, void *);
void vTaskDelay(uint32_t ticks);
