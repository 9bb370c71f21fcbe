# make nanopb   fetch nanopb's C sources, once
# make host     the strap as a program, with sanitizers
# make test     the core's own tests, a short fuzzing, and the board's link on a stand-in SDK
# make rv32     cross-compile the core, and print its size
# make protos   only generate the messages, for ESP-IDF

BUILD ?= build
NANOPB ?= build/nanopb
FUZZ_RUNS ?= 300

MESSAGES := $(addprefix $(BUILD)/protos/buddyline/v1/,frames.pb.c header.pb.c ingest.pb.c)
OTHERS := $(notdir $(MESSAGES)) pb_common.c pb_decode.c pb_encode.c
CORE := $(patsubst %.c,%.o,$(notdir $(wildcard core/*.c)) $(OTHERS))
HEADERS := $(wildcard core/*.h tests/*.h) $(BUILD)/protos/done

FLAGS := -std=c11 -Wall -Wextra -Wshadow -Werror -Icore -I$(BUILD)/protos -I$(NANOPB) \
	-DPB_BUFFER_ONLY -DPB_NO_ERRMSG
HOST := $(CC) $(FLAGS) -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
RV32 := riscv64-unknown-elf-gcc --specs=picolibc.specs -march=rv32imac -mabi=ilp32 $(FLAGS) \
	-Os -ffunction-sections -fdata-sections -Wstack-usage=1024

vpath %.c core host tests $(NANOPB)

.PHONY: host test rv32 protos nanopb
.SECONDARY:

host: $(BUILD)/strap

test: $(BUILD)/test_core $(BUILD)/test_link $(BUILD)/fuzz
	$(BUILD)/test_core
	$(BUILD)/test_link
	$(BUILD)/fuzz $(FUZZ_RUNS)

rv32: $(BUILD)/strap-rv32.elf
	riscv64-unknown-elf-size $<

protos: $(BUILD)/protos/done

nanopb:
	./fetch-nanopb $(NANOPB)

$(NANOPB)/pb.h:
	$(error $(NANOPB) lacks nanopb's sources. Run `make nanopb`, or set NANOPB to their folder)

$(BUILD)/protos/done: $(addprefix ../protos/buddyline/v1/,frames.proto header.proto ingest.proto) \
		core/nanopb.options | $(NANOPB)/pb.h
	mkdir -p $(@D) $(BUILD)/host $(BUILD)/rv32
	protoc -I../protos --nanopb_opt=-fcore/nanopb.options,-q --nanopb_out=$(@D) $(filter %.proto,$^)
	touch $@

$(BUILD)/host/%.pb.o: $(HEADERS)
	$(HOST) -c $(BUILD)/protos/buddyline/v1/$*.pb.c -o $@

$(BUILD)/rv32/%.pb.o: $(HEADERS)
	$(RV32) -c $(BUILD)/protos/buddyline/v1/$*.pb.c -o $@

$(BUILD)/host/%.o: %.c $(HEADERS)
	$(HOST) -c $< -o $@

$(BUILD)/rv32/%.o: %.c $(HEADERS)
	$(RV32) -c $< -o $@

$(BUILD)/strap: $(addprefix $(BUILD)/host/,$(CORE) main.o)
	$(HOST) $^ -lm -o $@

$(BUILD)/test_core $(BUILD)/fuzz: $(BUILD)/%: $(addprefix $(BUILD)/host/,$(CORE) bench.o %.o)
	$(HOST) $^ -lm -o $@

# Each header that link.c takes from ESP-IDF is an empty file here, and fake_idf.h declares it all.
$(BUILD)/test_link: tests/test_link.c esp-idf/main/link.c esp-idf/main/board.h $(HEADERS)
	mkdir -p $(BUILD)/idf/freertos
	cd $(BUILD)/idf && touch esp_event.h esp_netif.h esp_tls.h esp_wifi.h nvs_flash.h sdkconfig.h \
		freertos/FreeRTOS.h freertos/task.h
	$(HOST) -I$(BUILD)/idf -include tests/fake_idf.h $(filter %.c,$^) -pthread -o $@

# The core with what it takes from the C library. The board's functions stay undefined.
$(BUILD)/strap-rv32.elf: $(addprefix $(BUILD)/rv32/,$(CORE))
	$(RV32) -nostartfiles $^ -lm -o $@ -Wl,--gc-sections,-e,strap_start,-u,strap_sample,-u,strap_step \
		-Wl,--defsym=__flash_size=1M,--defsym=__ram_size=512K,--defsym=__stack_size=0 \
		$(foreach name,$(shell grep -o 'strap_hal_[a-z_]*' core/symbols.h),-Wl,--defsym=$(name)=0)
