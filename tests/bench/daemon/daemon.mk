# The programs that tests/bench/daemon/run.py drives.
.PHONY: bench-daemon

bench-daemon: all $(addprefix $(BUILD)/bench/,drive_qest drive_redis drive_nats)

$(BUILD)/bench/drive_qest: $(BUILD)/libqestclient.a
$(BUILD)/bench/drive_qest: DRIVEN_LIBS := $(CLIENT_LIBS) -lm
$(BUILD)/bench/drive_redis: DRIVEN_LIBS := -lhiredis
$(BUILD)/bench/drive_nats: DRIVEN_LIBS := -lnats

$(addprefix $(BUILD)/bench/,drive_qest drive_redis drive_nats): $(BUILD)/bench/%: \
        $(BUILD)/objects/tests/bench/daemon/%.o $(BUILD)/objects/tests/bench/daemon/drive.o
	@mkdir -p $(@D)
	$(LINK) -o $@ $^ $(DRIVEN_LIBS)
