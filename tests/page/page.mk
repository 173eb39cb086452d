.PHONY: lint-page

# Debian's Node.js modules are found even if another Node.js comes first on the PATH.
lint-page: export NODE_PATH := /usr/share/nodejs:/usr/lib/nodejs
lint-page: ## ESLint and TypeScript's checks, on the live page
	eslint --format unix --max-warnings 0 daemon/net/http/page
	tsc --project tests/page
