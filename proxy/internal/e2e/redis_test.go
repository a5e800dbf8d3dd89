//go:build linux && integration

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

const redisPassword = "hunter2/#"

func startRedis(t *testing.T, address string, more ...string) *process {
	_, port, _ := net.SplitHostPort(address)
	p := launch(t, append([]string{need(t, "redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir(), "--requirepass", redisPassword}, more...)...)
	p.awaitOutput("Ready to accept connections")
	return p
}

func askRedis(t *testing.T, address string, command ...string) string {
	_, port, _ := net.SplitHostPort(address)
	reply, err := exec.Command(need(t, "redis-cli"), append([]string{"-h", "127.0.0.1", "-p", port, "-n", "2", "--no-auth-warning", "-a", redisPassword}, command...)...).Output()
	must(t, err)
	return strings.TrimSpace(string(reply))
}

// limitedByRedis starts a gateway that limits by the header K.
func limitedByRedis(t *testing.T, url, settings, args string) *process {
	return run(t, saveConfig(t, config("no://op")+fmt.Sprintf(
		"filters = [{ name = 'RequestRateLimiter', args = { key = 'header:K', %s } }]\n[redis]\nurl = '%s/2'\npassword = '%s'\n%s", args, url, redisPassword, settings)))
}

// passing sends requests at once, to the gateways in turn, and counts those that pass.
func passing(t *testing.T, requests int, key string, gateways ...*process) int {
	var passed atomic.Int32
	var clients sync.WaitGroup
	for i := range requests {
		clients.Go(func() {
			if reply := fetch(gateways[i%len(gateways)].url, "K", key); strings.HasPrefix(reply, "200") {
				passed.Add(1)
			} else if !strings.HasPrefix(reply, "429") {
				t.Errorf("got %s", reply)
			}
		})
	}
	clients.Wait()
	return int(passed.Load())
}

func TestIntegrationTwoGatewaysShareOneLimit(t *testing.T) {
	address := freeAddress(t)
	startRedis(t, address)
	start := func(args string) *process { return limitedByRedis(t, "redis://"+address, "timeout = '10s'", args) }
	const daily = "replenishRate = 1, per = 'day', burstCapacity = 41, requestedTokens = 2"
	a, b := start(daily), start(daily)
	for _, key := range []string{"alice-secret", "bob-secret"} {
		if passed := passing(t, 100, key, a, b); passed != 20 {
			t.Errorf("%d of %s's requests passed", passed, key)
		}
	}
	keys := strings.Fields(askRedis(t, address, "KEYS", "sluice:rate:*"))
	if len(keys) != 2 || strings.Contains(keys[0], "secret") {
		t.Fatalf("Redis holds %q", keys)
	}
	var seconds int
	if _, _ = fmt.Sscan(askRedis(t, address, "TTL", keys[0]), &seconds); seconds > 40*86400 || seconds < 40*86400-100 {
		t.Errorf("the bucket expires in %d s, and not when it is full", seconds)
	}
	askRedis(t, address, "SCRIPT", "FLUSH")
	expectFetch(t, "429", start(daily).url, "K", "bob-secret")

	// Tokens come back by Redis's clock, and well before the bucket expires.
	quick := start("replenishRate = 10, burstCapacity = 1000, requestedTokens = 1000")
	small := start("replenishRate = 10, burstCapacity = 1000")
	expectFetch(t, "200", quick.url, "K", "k")
	eventually(t, "a token came back", func() bool { return passing(t, 1, "k", small) == 1 })
	expectFetch(t, "429", quick.url, "K", "k")
}

func TestIntegrationLimitsHoldWhileRedisIsAway(t *testing.T) {
	address := freeAddress(t)
	const args = "replenishRate = 5, per = 'day'"
	a, b := limitedByRedis(t, "redis://"+address, "timeout = '1s'", args), limitedByRedis(t, "redis://"+address, "timeout = '1s'", args)
	expect := func(key string, want int, gateways ...*process) {
		t.Helper()
		if passed := passing(t, 20, key, gateways...); passed != want {
			t.Fatalf("%s: %d passed, want %d", key, passed, want)
		}
	}
	returns := 0
	expectShared := func() {
		t.Helper()
		returns++
		for _, p := range []*process{a, b} {
			eventually(t, "Redis is back", func() bool {
				fetch(p.url, "K", "any")
				return strings.Count(p.printed(), "Redis is back") >= returns
			})
		}
		expect(fmt.Sprint("shared", returns), 5, a, b)
	}

	expect("down from the start", 10, a, b)
	redis := startRedis(t, address)
	expectShared()
	expect("spent before", 5, a)

	must(t, redis.cmd.Process.Signal(syscall.SIGSTOP))
	expect("frozen", 10, a, b)
	expect("spent before", 0, a)
	must(t, redis.cmd.Process.Signal(syscall.SIGCONT))
	expectShared()

	askRedis(t, address, "CONFIG", "SET", "maxmemory", "1")
	expect("full", 10, a, b)
	askRedis(t, address, "CONFIG", "SET", "maxmemory", "0")
	expectShared()

	must(t, redis.cmd.Process.Kill())
	redis.exitCode()
	expect("killed", 10, a, b)
	startRedis(t, address)
	expectShared()
	if log := a.printed(); strings.Count(log, "Redis failed") != returns || strings.Contains(log, "hunter2") {
		t.Errorf("want one line for each outage, and no password:\n%s", log)
	}
}

func TestIntegrationRedisOverTLS(t *testing.T) {
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	must(t, err)
	file := func(kind string, der []byte) string {
		return save(t, filepath.Join(t.TempDir(), "file.pem"), string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	certificate, plain, secure := file("CERTIFICATE", lender.Certificate().Raw), freeAddress(t), freeAddress(t)
	_, port, _ := net.SplitHostPort(secure)
	startRedis(t, plain, "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", file("PRIVATE KEY", key), "--tls-auth-clients", "no")

	wary := limitedByRedis(t, "rediss://"+secure, "timeout = '10s'", "replenishRate = 1, per = 'day'")
	expectFetch(t, "200", wary.url, "K", "a")
	wary.awaitOutput("Redis failed.*certificate")
	expectFetch(t, "200", limitedByRedis(t, "rediss://"+secure, "timeout = '10s'\nca_file = '"+certificate+"'", "replenishRate = 1, per = 'day'").url, "K", "b")
	if size := askRedis(t, plain, "DBSIZE"); size != "1" {
		t.Errorf("Redis has %s keys", size)
	}
}
