/* NEVER COMPILED. The SD card over SPI, as raw sectors. */
#include "board.h"
#include "driver/sdspi_host.h"
#include "hal.h"
#include "sdmmc_cmd.h"

/* The driver would wait 5 s for each write to a card that hangs. A sound one is busy for at most
 * 0.5 s. */
#define COMMAND_TIMEOUT_MS 750

static sdmmc_card_t card;
static bool has_card;

void strap_card_start(void) {
    sdmmc_host_t host = SDSPI_HOST_DEFAULT();
    spi_bus_config_t bus = {
        .mosi_io_num = PIN_CARD_MOSI,
        .miso_io_num = PIN_CARD_MISO,
        .sclk_io_num = PIN_CARD_CLOCK,
        .quadwp_io_num = -1,
        .quadhd_io_num = -1,
    };
    sdspi_device_config_t device = SDSPI_DEVICE_CONFIG_DEFAULT();
    device.host_id = host.slot;
    device.gpio_cs = PIN_CARD_SELECT;
    sdspi_dev_handle_t handle;
    ESP_ERROR_CHECK(spi_bus_initialize(host.slot, &bus, SDSPI_DEFAULT_DMA));
    ESP_ERROR_CHECK(sdspi_host_init());
    ESP_ERROR_CHECK(sdspi_host_init_device(&device, &handle));
    host.slot = handle;
    host.command_timeout_ms = COMMAND_TIMEOUT_MS;
    has_card = sdmmc_card_init(&host, &card) == ESP_OK && card.csd.sector_size == HAL_SECTOR_BYTES;
}

uint32_t hal_card_sectors(void) {
    return has_card ? (uint32_t)card.csd.capacity : 0;
}

bool hal_card_read(uint32_t sector, uint32_t count, uint8_t *data) {
    return sdmmc_read_sectors(&card, data, sector, count) == ESP_OK;
}

bool hal_card_write(uint32_t sector, uint32_t count, const uint8_t *data) {
    return sdmmc_write_sectors(&card, data, sector, count) == ESP_OK;
}
