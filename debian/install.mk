# The shared libraries, the manual, `make install` and `make deb`. docs/install.md describes them.
.PHONY: headers libraries installable install uninstall deb

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
SYSCONFDIR ?= $(if $(filter /usr /usr/,$(PREFIX)),,$(PREFIX))/etc
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
LDCONFIG ?= ldconfig

# Raising one abandons the programs that are already linked. docs/library.md says how to grow without that.
ABI_qestclient := 1
ABI_qestengine := 1

# All that is installed under INCLUDEDIR. A path may be added, and none may go.
HEADERS := qest.h qest/engine.h $(addprefix qest/estimate/,error.h method.h model.h quantizer.h simd.h fit/fit.h) \
           $(addprefix qest/stream/,row.h snapshot.h stream.h)
STAGED_HEADERS := $(addprefix $(BUILD)/include/,$(HEADERS))
SHARED_LIBRARIES := $(BUILD)/libqestclient.so.$(ABI_qestclient) $(BUILD)/libqestengine.so.$(ABI_qestengine)

$(BUILD)/include/qest.h: client/lib/qest.h
	install -D -m 644 $< $@

# fit.h is installed under estimate/, where released programs look for it.
STAGE_HEADER = mkdir -p $(@D) && \
    sed -E -e 's|"engine/fit/|"engine/estimate/fit/|' -e 's|^\#include "engine/(.*)"|\#include <qest/\1>|' $< >$@

$(BUILD)/include/qest/estimate/fit/%.h: daemon/engine/fit/%.h
	$(STAGE_HEADER)

$(BUILD)/include/qest/%.h: daemon/engine/%.h
	$(STAGE_HEADER)

$(BUILD)/libqestclient.so.$(ABI_qestclient): client/lib/qestclient.map $(CLIENT)
$(BUILD)/libqestclient.so.$(ABI_qestclient): NEEDED := $(CLIENT_LIBS) -lm
$(BUILD)/libqestengine.so.$(ABI_qestengine): daemon/engine/qestengine.map $(ENGINE)
$(BUILD)/libqestengine.so.$(ABI_qestengine): NEEDED := $(ENGINE_LIBS)
$(SHARED_LIBRARIES):
	$(LINK) -shared -Wl,-soname,$(@F),--version-script,$(filter %.map,$^),-z,defs -o $@ $(filter %.o,$^) $(NEEDED)

$(BUILD)/man/qest.1: debian/manual.sh docs/configuration.md $(BUILD)/qest $(BUILD)/qestd
	debian/manual.sh $(BUILD) $(VERSION)

headers: $(STAGED_HEADERS)
libraries: headers $(SHARED_LIBRARIES)
installable: all libraries $(BUILD)/man/qest.1 ## build all that `make install` copies

PLACES = $(foreach name,BUILD VERSION DESTDIR PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR SYSCONFDIR UNITDIR \
         SYSUSERSDIR LDCONFIG HEADERS ABI_qestclient ABI_qestengine,$(name)='$($(name))')

install: installable ## install under PREFIX (/usr/local), staged in DESTDIR if that is set
	@$(PLACES) debian/place.sh install

uninstall: ## remove what `make install` put there, but for a changed configuration
	@$(PLACES) debian/place.sh uninstall

DEB = VERSION=$(VERSION) JOBS=$(JOBS) CLIENT_ABI=$(ABI_qestclient) ENGINE_ABI=$(ABI_qestengine) debian/build.sh

deb: ## install what is missing, and build the Debian packages into build/
	@.ci/install build deb
	@$(DEB) $(BUILD)
