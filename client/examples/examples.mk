.PHONY: examples

EXAMPLES := $(patsubst client/%.c,$(BUILD)/%,$(wildcard client/examples/*.c))
PYTHON_WIRE := $(BUILD)/python/qest_pb2.py

examples: $(EXAMPLES) $(PYTHON_WIRE) ## build the example sensors, and the Python module of qest.proto
check-system: examples

# They see the headers as they are installed.
$(EXAMPLES): $(BUILD)/%: client/%.c $(BUILD)/libqestclient.a $(BUILD)/libqestengine.a $(STAGED_HEADERS)
	@mkdir -p $(@D)
	$(LINK) -std=c17 $(WARNINGS) -I$(BUILD)/include -o $@ $(filter-out %.h,$^) $(CLIENT_LIBS) $(ENGINE_LIBS)

$(EXAMPLES:$(BUILD)/%=tidy/client/%.c): $(STAGED_HEADERS)
tidy/client/examples/%: INSTALLED := -I$(BUILD)/include

# mypy holds our programs to the generated types, but cannot check those: it finds no stubs for protobuf.
$(PYTHON_WIRE): proto/qest.proto
	@mkdir -p $(@D)
	protoc --proto_path=proto --python_out=$(@D) --pyi_out=$(@D) $<
	sed -i '1i # mypy: ignore-errors' $@i
