# Without a release tag, the version is the date and the hash of the commit.
VERSION ?= $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//' | grep . || \
	git log -1 --date=format:%Y%m%d --format=0.0.0+%cd.%h 2>/dev/null || echo 0.0.0)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
GOLANGCI_LINT ?= go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
FUZZTIME ?= 1m

export CGO_ENABLED = 0

.PHONY: build test race lint fuzz bench dist clean

build:
	go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/sbiscope ./cmd/sbiscope

test:
	go test -timeout 40m $(TESTFLAGS) ./...

# The race detector needs a C compiler.
race:
	CGO_ENABLED=1 go test -race -timeout 40m ./analyze/... ./capture ./cmd/... ./internal/service/pipeline ./internal/service/ingest ./internal/service/tap/... ./store/sqlite

lint:
	go vet -tags manpages ./...
	$(GOLANGCI_LINT) run --build-tags manpages ./...

fuzz:
	@for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package || exit 1; \
		done; \
	done

bench: build
	go run ./internal/testkit/bench $(BENCHFLAGS)

dist:
	deploy/package/build '$(VERSION)' $(PLATFORMS)

clean:
	rm -rf bin dist
