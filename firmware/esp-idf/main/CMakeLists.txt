# NEVER COMPILED. Run `make nanopb protos` in firmware/ first.
set(firmware ${CMAKE_CURRENT_LIST_DIR}/../..)
file(GLOB portable
    ${firmware}/core/*.c ${firmware}/build/nanopb/*.c ${firmware}/build/protos/buddyline/v1/*.c)
if(CONFIG_STRAP_TLS)
    set(certificate gateway.pem)
endif()

idf_component_register(
    SRCS main.c card.c link.c sensors.c ${portable}
    INCLUDE_DIRS . ${firmware}/core ${firmware}/build/nanopb ${firmware}/build/protos
    PRIV_REQUIRES driver esp-tls esp_adc esp_event esp_netif esp_timer esp_wifi nvs_flash sdmmc
    EMBED_TXTFILES ${certificate})
target_compile_definitions(${COMPONENT_LIB} PRIVATE PB_BUFFER_ONLY PB_NO_ERRMSG)
