/* The strap as a POSIX program. A file is its card and another gives its sensors' readings.
 *
 * On standard input `d` presses the button and `u` releases it, and `x` cuts the power in the
 * middle of the next frame's write. Standard output tells of the buzzer. */
#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "store.h"
#include "strap.h"

#define POWER_CUT_STATUS 9

static const char usage[] =
    "usage: BUDDYLINE_TOKEN=... strap [-b BATCH_S] [-p PAST_S] PORT READINGS CARD\n"
    "  PORT      of the gateway's TCP listener on this machine\n"
    "  READINGS  200 rows a second of 6 int16: ECG and cord (mV), x, y, z (1/1024 g), lead off\n"
    "  CARD      a file of any size, which is overwritten\n"
    "  PAST_S    seconds that are recorded at once and without a link, before real time begins\n";

static FILE *readings;
static int card = -1, link_socket = -1;
static struct sockaddr_in gateway = {.sin_family = AF_INET};
static bool has_network, button_down, cut_is_due;

void hal_read_sensors(hal_reading *reading) {
    int16_t row[6];
    if (fread(row, sizeof row, 1, readings) != 1) {
        exit(EXIT_SUCCESS);
    }
    *reading = (hal_reading){
        .ecg_mv = (uint16_t)row[0],
        .cord_mv = (uint16_t)row[1],
        .thermistor_mv = 1360,
        .battery_mv = 4000,
        .acceleration = {row[2], row[3], row[4]},
        .has_acceleration = true,
        .lead_off = row[5],
        .button_down = button_down,
    };
}

uint32_t hal_card_sectors(void) {
    return card < 0 ? 0 : (uint32_t)(lseek(card, 0, SEEK_END) / HAL_SECTOR_BYTES);
}

bool hal_card_read(uint32_t sector, uint32_t count, uint8_t *data) {
    size_t size = count * HAL_SECTOR_BYTES;
    return pread(card, data, size, (off_t)sector * HAL_SECTOR_BYTES) == (ssize_t)size;
}

bool hal_card_write(uint32_t sector, uint32_t count, const uint8_t *data) {
    bool is_cut = cut_is_due && sector >= STORE_SLOT_SECTORS;
    size_t size = count * HAL_SECTOR_BYTES / (is_cut ? 3 : 1);
    bool is_written = pwrite(card, data, size, (off_t)sector * HAL_SECTOR_BYTES) == (ssize_t)size;
    if (is_cut) {
        _exit(POWER_CUT_STATUS);
    }
    return is_written;
}

hal_link_state hal_link_open(void) {
    if (!has_network) {
        return HAL_LINK_OPENING;
    }
    if (link_socket < 0) {
        link_socket = socket(AF_INET, SOCK_STREAM, 0);
        fcntl(link_socket, F_SETFL, O_NONBLOCK);
    }
    /* Asked again, `connect` tells how the first attempt stands. */
    if (!connect(link_socket, (struct sockaddr *)&gateway, sizeof gateway) || errno == EISCONN) {
        return HAL_LINK_UP;
    }
    return errno == EINPROGRESS || errno == EALREADY ? HAL_LINK_OPENING : HAL_LINK_DOWN;
}

static int moved(ssize_t count) {
    return count > 0 ? (int)count : count < 0 && errno == EAGAIN ? 0 : -1;
}

int hal_link_send(const uint8_t *data, size_t size) {
    return moved(write(link_socket, data, size));
}

int hal_link_receive(uint8_t *data, size_t size) {
    return moved(read(link_socket, data, size));
}

void hal_link_close(void) {
    close(link_socket);
    link_socket = -1;
}

float hal_link_dbm(void) {
    return has_network ? -55.0f : NAN;
}

void hal_buzzer(bool on) {
    puts(on ? "buzzer on" : "buzzer off");
    fflush(stdout);
}

uint32_t hal_random(void) {
    uint32_t value;
    if (getentropy(&value, sizeof value)) {
        abort();
    }
    return value;
}

void hal_log(const char *message) {
    fprintf(stderr, "strap: %s\n", message);
}

static int64_t clock_us(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void wait_for_keys(void) {
    static struct pollfd keys = {.fd = STDIN_FILENO, .events = POLLIN};
    char key;
    if (poll(&keys, 1, STRAP_SAMPLE_US / 1000) <= 0) {
        return;
    }
    if (read(keys.fd, &key, 1) != 1) {
        keys.fd = -1;
    } else if (key == 'd' || key == 'u') {
        button_down = key == 'd';
    } else if (key == 'x') {
        cut_is_due = true;
    }
}

int main(int argc, char **argv) {
    int batch_s = 1, past_s = 0, option;
    while ((option = getopt(argc, argv, "b:p:")) == 'b' || option == 'p') {
        *(option == 'b' ? &batch_s : &past_s) = atoi(optarg);
    }
    const char *token = getenv("BUDDYLINE_TOKEN");
    if (option != -1 || argc - optind != 3 || !token) {
        fputs(usage, stderr);
        return EXIT_FAILURE;
    }
    gateway.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    gateway.sin_port = htons((uint16_t)atoi(argv[optind]));
    if (!(readings = fopen(argv[optind + 1], "rb"))) {
        perror(argv[optind + 1]);
        return EXIT_FAILURE;
    }
    card = open(argv[optind + 2], O_RDWR);
    signal(SIGPIPE, SIG_IGN);
    if (!strap_start(token, (uint32_t)batch_s)) {
        hal_log("a batch lasts 1 to 10 s, and a token has 1 to 63 characters");
        return EXIT_FAILURE;
    }
    for (int64_t done_us = 0; done_us < past_s * INT64_C(1000000); done_us += STRAP_SAMPLE_US) {
        strap_sample();
        strap_step();
    }
    has_network = true;
    for (int64_t due_us = clock_us();; wait_for_keys()) {
        for (; due_us <= clock_us(); due_us += STRAP_SAMPLE_US) {
            strap_sample();
        }
        strap_step();
    }
}
