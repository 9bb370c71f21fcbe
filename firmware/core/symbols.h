/* The names that the linker sees. All begin with `strap_`, because firmware has one namespace for
 * itself and its SDK, and Espressif's Wi-Fi library and ROM have a `hal_random` of their own. */
#pragma once

#define batch_add strap_batch_add
#define batch_begin strap_batch_begin
#define batch_encode strap_batch_encode
#define batch_press strap_batch_press
#define hal_buzzer strap_hal_buzzer
#define hal_card_read strap_hal_card_read
#define hal_card_sectors strap_hal_card_sectors
#define hal_card_write strap_hal_card_write
#define hal_link_close strap_hal_link_close
#define hal_link_dbm strap_hal_link_dbm
#define hal_link_open strap_hal_link_open
#define hal_link_receive strap_hal_link_receive
#define hal_link_send strap_hal_link_send
#define hal_log strap_hal_log
#define hal_random strap_hal_random
#define hal_read_sensors strap_hal_read_sensors
#define store_append strap_store_append
#define store_crc strap_store_crc
#define store_mount strap_store_mount
#define store_next strap_store_next
#define store_read strap_store_read
#define store_release strap_store_release
#define store_save strap_store_save
#define uplink_step strap_uplink_step
