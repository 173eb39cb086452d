.PHONY: refresh-docs refresh-figures

DOCS_PYTHON = QEST_BUILD=$(abspath $(BUILD)) QEST_SHARED=$(abspath $(SHARED)) PYTHONPATH=tests/system $(PYTHON) -B

refresh-docs: all ## make the manual's pictures again, and the output that the README and the tutorial show
	$(DOCS_PYTHON) tests/docs/picture.py $(BUILD)/qest docs
	$(DOCS_PYTHON) tests/docs/transcript.py README.md docs/tutorial.md
	$(DOCS_PYTHON) tests/docs/screenshot.py docs/page.png

refresh-figures: all ## measure kind auto on the real files in $(SHARED), and rewrite the manual's tables
	$(DOCS_PYTHON) tests/real/figures.py README.md docs/auto.md
