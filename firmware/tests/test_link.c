/* The board's link.c, with a network whose lookups and closes hang until they are let go.
 * If the core's side waited for one, this would never end, and the alarm fails it. */
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "../esp-idf/main/board.h"
#include "bench.h"

#define WAIT_UNTIL(condition)                                                                      \
    while (!(condition)) {                                                                         \
        vTaskDelay(1);                                                                             \
    }

struct esp_tls {
    int descriptor;
};

static esp_event_handler_t on_event;
static void (*link_task)(void *);
static atomic_bool hangs, is_unreachable;
static atomic_int lookups, closes, streams;

void vTaskDelay(uint32_t ticks) {
    poll(NULL, 0, (int)ticks);
}

static void *run_task(void *argument) {
    link_task(argument);
    return NULL;
}

BaseType_t xTaskCreate(void (*task)(void *), const char *name, uint32_t stack_bytes, void *argument,
                       int priority, void *handle) {
    (void)name, (void)stack_bytes, (void)priority, (void)handle;
    pthread_t thread;
    link_task = task;
    return !pthread_create(&thread, NULL, run_task, argument);
}

int esp_event_handler_register(esp_event_base_t base, int32_t id, esp_event_handler_t handler,
                               void *argument) {
    (void)base, (void)id, (void)argument;
    on_event = handler;
    return ESP_OK;
}

int esp_wifi_sta_get_ap_info(wifi_ap_record_t *point) {
    point->rssi = -60;
    return ESP_OK;
}

esp_tls_t *esp_tls_init(void) {
    esp_tls_t *stream = malloc(sizeof *stream);
    stream->descriptor = open("/dev/null", O_RDWR);
    streams++;
    return stream;
}

int esp_tls_conn_new_sync(const char *host, int size, int port, const esp_tls_cfg_t *config,
                          esp_tls_t *stream) {
    (void)host, (void)size, (void)port, (void)config, (void)stream;
    lookups++;
    WAIT_UNTIL(!hangs);
    return is_unreachable ? -1 : 1;
}

int esp_tls_get_conn_sockfd(esp_tls_t *stream, int *descriptor) {
    *descriptor = stream->descriptor;
    return ESP_OK;
}

ssize_t esp_tls_conn_write(esp_tls_t *stream, const void *data, size_t size) {
    CHECK(fcntl(stream->descriptor, F_GETFL) & O_NONBLOCK);
    return write(stream->descriptor, data, size);
}

ssize_t esp_tls_conn_read(esp_tls_t *stream, void *data, size_t size) {
    (void)stream, (void)data, (void)size;
    return ESP_TLS_ERR_SSL_WANT_READ;
}

int esp_tls_conn_destroy(esp_tls_t *stream) {
    closes++;
    WAIT_UNTIL(!hangs);
    close(stream->descriptor);
    free(stream);
    streams--;
    return 0;
}

static void nothing_waits_for_a_lookup_or_a_close(void) {
    uint8_t byte = 0;
    hangs = true;
    WAIT_UNTIL(hal_link_open() == HAL_LINK_OPENING && lookups == 1);
    hal_link_close(); /* The core loses patience, and then tries again. */
    CHECK(hal_link_open() == HAL_LINK_OPENING && hal_link_dbm() == -60);
    hangs = false;
    WAIT_UNTIL(hal_link_open() == HAL_LINK_UP);
    CHECK(lookups == 1 && hal_link_send(&byte, 1) == 1 && hal_link_receive(&byte, 1) == 0);

    hangs = true;
    hal_link_close();
    WAIT_UNTIL(closes == 1);
    CHECK(hal_link_open() == HAL_LINK_OPENING);
    hangs = false;
}

static void a_failed_attempt_is_reported_and_leaves_no_stream(void) {
    is_unreachable = true;
    WAIT_UNTIL(hal_link_open() == HAL_LINK_DOWN);
    CHECK(lookups == 2 && streams == 0);
    on_event(NULL, WIFI_EVENT, WIFI_EVENT_STA_DISCONNECTED, NULL);
    CHECK(isnan(hal_link_dbm()));
}

#define RUN(test) (test(), puts("ok " #test))

int main(void) {
    alarm(60);
    strap_link_start();
    on_event(NULL, IP_EVENT, IP_EVENT_STA_GOT_IP, NULL);
    RUN(nothing_waits_for_a_lookup_or_a_close);
    RUN(a_failed_attempt_is_reported_and_leaves_no_stream);
}
