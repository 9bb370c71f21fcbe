# NEVER COMPILED: written for ESP-IDF 5.3 and the ESP32-C6, without that toolchain or a board.
cmake_minimum_required(VERSION 3.16)
include($ENV{IDF_PATH}/tools/cmake/project.cmake)
project(buddyline_strap)
