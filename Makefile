VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# Flags for go test, the benchmarks and the soak test, as in: make bench BENCHFLAGS='-cases get-1k'
TESTFLAGS ?=
BENCHFLAGS ?=
WRITESFLAGS ?=
SOAKFLAGS ?=
CGROUPFLAGS ?=
FUZZTIME ?= 10s

.PHONY: build run test test-integration test-cgroup fuzz lint api bench bench-writes soak dist clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-X sluice/proxy/internal/cli.version=$(VERSION)' -o bin/sluice .

run: build
	bin/sluice demo -c conf/sluice.toml

# The wire tests mostly wait, so more of them than cores can run at once; but not beside a busy package.
test:
	go test -p 1 -parallel 12 $(TESTFLAGS) ./...

test-integration:
	.ci/install servers
	go test -tags integration -count 1 -p 1 -timeout 20m -run Integration $(TESTFLAGS) ./...

test-cgroup: build
	.ci/install vm
	bench/cgroup/vm $(CGROUPFLAGS)

fuzz:
	go test -list '^Fuzz' ./... | awk '/^Fuzz/ { names[++n] = $$1 } /^ok/ { for (; n; n--) print $$2, names[n] }' | \
	while read -r package name; do go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "$$package" || exit 1; done

lint:
	.ci/install linters
	.ci/lint

api:
	.ci/install apidiff
	.ci/api

# BENCHFLAGS choose among the proxy's cases, so with them the writes are left out.
bench: build
	go run ./bench $(BENCHFLAGS)
	$(if $(BENCHFLAGS),,go run ./bench/writes $(WRITESFLAGS))

bench-writes: build
	go run ./bench/writes $(WRITESFLAGS)

soak: build
	go run ./bench/soak $(SOAKFLAGS)

dist:
	VERSION='$(VERSION)' proxy/packaging/dist

clean:
	rm -rf bin dist
