/* NEVER COMPILED. The ADC, the lead-off pins, the button and the MMA8451. */
#include "board.h"
#include "driver/gpio.h"
#include "driver/i2c_master.h"
#include "esp_adc/adc_cali_scheme.h"
#include "esp_adc/adc_oneshot.h"
#include "hal.h"

#define ADC_CHANNELS 4
#define BATTERY_DIVIDER 2

#define MMA_ADDRESS 0x1d
#define MMA_OUT_X_MSB 0x01
#define MMA_XYZ_DATA_CFG 0x0e
#define MMA_CTRL_REG1 0x2a
#define MMA_RANGE_8_G 0x02
#define MMA_ACTIVE_AT_200_HZ 0x11
#define MMA_TIMEOUT_MS 3
#define MMA_REST_READINGS 1000 /* A dead sensor's time-outs must not take the ECG's time. */

static adc_oneshot_unit_handle_t adc;
static adc_cali_handle_t calibrations[ADC_CHANNELS];
static i2c_master_dev_handle_t mma;

static bool mma_set(uint8_t address, uint8_t value) {
    return i2c_master_transmit(mma, (uint8_t[]){address, value}, 2, MMA_TIMEOUT_MS) == ESP_OK;
}

static bool mma_read(int16_t counts[3]) {
    static bool is_set_up;
    static int resting;
    if (resting) {
        resting--;
        return false;
    }
    is_set_up =
        is_set_up || (mma_set(MMA_CTRL_REG1, 0) && mma_set(MMA_XYZ_DATA_CFG, MMA_RANGE_8_G) &&
                      mma_set(MMA_CTRL_REG1, MMA_ACTIVE_AT_200_HZ));
    uint8_t first = MMA_OUT_X_MSB, bytes[6];
    if (!is_set_up || i2c_master_transmit_receive(mma, &first, 1, bytes, sizeof bytes,
                                                  MMA_TIMEOUT_MS) != ESP_OK) {
        is_set_up = false;
        resting = MMA_REST_READINGS;
        return false;
    }
    for (int axis = 0; axis < 3; axis++) { /* 14 bits, at the top of 16. */
        counts[axis] = (int16_t)(bytes[2 * axis] << 8 | bytes[2 * axis + 1]) / 4;
    }
    return true;
}

/* A failed conversion repeats the last one. */
static uint16_t read_mv(adc_channel_t channel) {
    static int last_mv[ADC_CHANNELS];
    int raw;
    if (adc_oneshot_read(adc, channel, &raw) == ESP_OK) {
        adc_cali_raw_to_voltage(calibrations[channel], raw, &last_mv[channel]);
    }
    return (uint16_t)last_mv[channel];
}

void hal_read_sensors(hal_reading *reading) {
    reading->ecg_mv = read_mv(ADC_ECG);
    reading->cord_mv = read_mv(ADC_CORD);
    reading->thermistor_mv = read_mv(ADC_THERMISTOR);
    reading->battery_mv = BATTERY_DIVIDER * read_mv(ADC_BATTERY);
    reading->lead_off = gpio_get_level(PIN_LEAD_OFF_PLUS) || gpio_get_level(PIN_LEAD_OFF_MINUS);
    reading->button_down = !gpio_get_level(PIN_BUTTON);
    reading->has_acceleration = mma_read(reading->acceleration);
}

void strap_sensors_start(void) {
    /* With the pull-ups, a broken lead-off wire reads as a lead that is off. */
    gpio_config_t inputs = {
        .pin_bit_mask = 1ULL << PIN_LEAD_OFF_PLUS | 1ULL << PIN_LEAD_OFF_MINUS | 1ULL << PIN_BUTTON,
        .mode = GPIO_MODE_INPUT,
        .pull_up_en = GPIO_PULLUP_ENABLE,
    };
    ESP_ERROR_CHECK(gpio_config(&inputs));

    adc_oneshot_unit_init_cfg_t unit = {.unit_id = ADC_UNIT_1};
    adc_oneshot_chan_cfg_t range = {.atten = ADC_ATTEN_DB_12, .bitwidth = ADC_BITWIDTH_DEFAULT};
    ESP_ERROR_CHECK(adc_oneshot_new_unit(&unit, &adc));
    for (int channel = 0; channel < ADC_CHANNELS; channel++) {
        adc_cali_curve_fitting_config_t curve = {.unit_id = ADC_UNIT_1,
                                                 .chan = channel,
                                                 .atten = range.atten,
                                                 .bitwidth = range.bitwidth};
        ESP_ERROR_CHECK(adc_oneshot_config_channel(adc, channel, &range));
        ESP_ERROR_CHECK(adc_cali_create_scheme_curve_fitting(&curve, &calibrations[channel]));
    }

    i2c_master_bus_config_t wires = {
        .i2c_port = I2C_NUM_0,
        .sda_io_num = PIN_SDA,
        .scl_io_num = PIN_SCL,
        .clk_source = I2C_CLK_SRC_DEFAULT,
        .glitch_ignore_cnt = 7,
    };
    i2c_device_config_t device = {.dev_addr_length = I2C_ADDR_BIT_LEN_7,
                                  .device_address = MMA_ADDRESS,
                                  .scl_speed_hz = 400000};
    i2c_master_bus_handle_t bus;
    ESP_ERROR_CHECK(i2c_new_master_bus(&wires, &bus));
    ESP_ERROR_CHECK(i2c_master_bus_add_device(bus, &device, &mma));
}
