.PHONY: test-package

test-package: ## check the Debian packages and `make install`; CLONE=1 also builds and installs from a clone
	@.ci/install build test deb package
	@$(SUBMAKE) -s installable
	@mkdir -p $(BUILD)/test-package
	@$(DEB) $(BUILD)/test-package $(BUILD) >$(BUILD)/test-package/log 2>&1 || { cat $(BUILD)/test-package/log; exit 1; }
	QEST_CLONE=$(CLONE) $(PYTEST) -n $(JOBS) tests/package $(ONLY)
