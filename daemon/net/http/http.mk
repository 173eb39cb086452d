# The live page's files are built into the daemon, as rows of the table in files.c.
PAGE := daemon/net/http/page
PAGE_FILES := $(sort $(wildcard $(PAGE)/*.*))

$(BUILD)/generated/page.inc: $(PAGE) $(PAGE_FILES)
	@mkdir -p $(@D)
	@for file in $(PAGE_FILES); do \
	    echo "{\"$${file##*/}\", $$(wc -c <$$file), (const uint8_t[]){"; \
	    od -An -v -tu1 $$file | sed 's/[0-9][0-9]*/&,/g'; \
	    echo '0}},'; \
	done >$@

$(BUILD)/objects/daemon/net/http/files.o tidy/daemon/net/http/files.c: $(BUILD)/generated/page.inc
